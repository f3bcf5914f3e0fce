# @package _global_
# The paper's ablation: long-memory signs against a fair coin.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sign: fgn,iid
      seed: range(5)
