# A transaction removes the oldest order at the opposite best (2008).
name: single
