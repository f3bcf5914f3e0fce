# python -m mfsim calibrate FILE... `orders`, `warmup` and `seed` are those of the predictions.
defaults:
  - folders
  - sampling
  - reading
  - _self_

families: null # a list; by default the three that are built in
scorecard: true # false only fits
report: true
