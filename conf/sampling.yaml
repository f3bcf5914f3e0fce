# For every verb that simulates.
orders: 1000000 # not counting the warm-up
warmup: 10000
seed: 0
tail_fraction: 0.01 # tail exponents use this share of the values, the largest
book:
  min_orders: 2 # on each side
  max_orders: 50000 # a larger book stops the run
