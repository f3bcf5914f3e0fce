# @package _global_
# Tail exponents against the placement exponent and the Hurst exponent of signs.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      stock.alpha: 0.9,1.1,1.3,1.5,1.7,1.9
      stock.hurst: 0.5,0.65,0.8
      seed: range(3)
