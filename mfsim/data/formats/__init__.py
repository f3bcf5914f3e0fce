"""A reader for each vendor's format. Each turns files into events."""
