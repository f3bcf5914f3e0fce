# python -m mfsim calibrate FILE... `orders`, `warmup` and `seed` are those of the predictions.
defaults:
  - folders
  - sampling
  - reading
  - _self_

report: true
