"""The railmpc command: parses, calls, prints."""
