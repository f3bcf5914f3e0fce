# @package _global_
# One session of a fitted market, in shares, currency and seconds.
defaults:
  - override /sign: reactive
  - override /placement: reactive
  - override /size: reactive
  - override /arrival: reactive
  - override /cancel: reactive

family: reactive
