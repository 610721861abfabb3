"""Ridership files of any usual shape, read as passengers per section and slot."""
