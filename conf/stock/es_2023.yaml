# @package _global_
# Made by tools/presets.py. Its tables are in mfsim/config/fitted/es_2023.json.
defaults:
- override /family: reactive
stock:
  name: es_2023
  hurst: 0.741519
  prefactor: 0.329551
  alpha: 0.342369
  sigma: 2.07925e-05
  penetration: 0.233208
  A: 7.72822
  B: null
  tick: 5.19922e-05
  execution: level
  note: es_2023 is fitted to ESH4 on CME, its first hour on 2023-12-25, from Databento.
