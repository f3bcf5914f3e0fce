"""Readers and writers of market files, and replay of a book from events."""
