"""A GTFS timetable feed, reduced to a network file."""
