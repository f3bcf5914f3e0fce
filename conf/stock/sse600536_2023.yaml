# @package _global_
# Made by tools/presets.py. Its tables are in mfsim/config/fitted/sse600536_2023.json.
defaults:
- override /family: reactive
stock:
  name: sse600536_2023
  hurst: 0.873533
  prefactor: 0.348184
  alpha: 0.418715
  sigma: 0.000256466
  penetration: 0.245031
  A: 0.895003
  B: null
  tick: 0.00019683
  execution: level
  note: sse600536_2023 is fitted to 600536 in Shanghai on 2023-07-11, from DolphinDB's tutorials.
