# @package _global_
# Placement, cancellation and execution from a calibration's tables.
defaults:
  - override /placement: empirical
  - override /cancel: empirical

family: empirical
