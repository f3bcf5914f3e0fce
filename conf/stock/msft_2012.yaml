# @package _global_
# Made by tools/presets.py. Its tables are in mfsim/config/fitted/msft_2012.json.
defaults:
- override /family: reactive
stock:
  name: msft_2012
  hurst: 0.887855
  prefactor: 0.574046
  alpha: 0.540679
  sigma: 6.51137e-05
  penetration: 0.277058
  A: 2.54994
  B: null
  tick: 0.000323433
  execution: level
  note: msft_2012 is fitted to MSFT on NASDAQ, 9:30 to 10:30 on 2012-06-21, from LOBSTER.
