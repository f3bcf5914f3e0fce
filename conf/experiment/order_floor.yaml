# @package _global_
# How much the least number of orders on a side matters.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      book.min_orders: 1,2,3,4,6
      seed: range(5)
