# python -m mfsim export DIR
defaults:
  - folders
  - _self_

levels: 10 # of the book file
