"""The exchange: traders' orders in a layer above a tape, real or simulated, that never sees them.

docs/models/exchange.md states the rules. `tests/reference_exchange.py` is the same rules in plain Python.
"""
