# @package _global_
# Made by tools/presets.py. Its tables are in mfsim/config/fitted/aapl_2012.json.
defaults:
- override /family: reactive
stock:
  name: aapl_2012
  hurst: 0.782438
  prefactor: 0.257292
  alpha: 0.814282
  sigma: 0.000132505
  penetration: 0.662614
  A: 2.57534
  B: null
  tick: 1.7066e-05
  execution: level
  note: aapl_2012 is fitted to AAPL on NASDAQ, 9:30 to 10:30 on 2012-06-21, from LOBSTER.
