"""From events to order flow, by rebuilding the book."""
