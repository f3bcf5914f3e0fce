# @package _global_
# The baseline that the paper starts from: no memory, flat placement and a constant cancellation rate.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sign: iid
      placement: uniform
      cancel: poisson
      execution: single
      seed: range(5)
