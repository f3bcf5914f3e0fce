# python -m mfsim reproduce
defaults:
  - folders
  - sampling
  - _self_

orders: null # the length of each stock's real data
replicates: 20
all_2008: false # add the other 22 samples of the 2008 paper
workers: null # one for each core, up to 16
report: true
