# Traders trade above a tape that never sees them, and shift its prices by Y σ √(Q/V).
name: square_root
Y: 0.5
decay: 4680 # seconds, or a list of them
weights: null # for a list: each one's share
