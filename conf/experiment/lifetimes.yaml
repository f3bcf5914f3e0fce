# @package _global_
# Order lifetimes under the paper's cancellation rule and under a constant rate.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      cancel: mike_farmer,poisson
      seed: range(5)
