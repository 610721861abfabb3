"""A package, so that the server which these tests share stops when they end."""
