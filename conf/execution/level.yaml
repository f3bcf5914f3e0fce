# With probability stock.penetration a transaction removes every order at the opposite best, else nothing (2005).
name: level
