# python -m mfsim export DIR
defaults:
  - folders
  - _self_

levels: 10 # of the book file
opening: true # false: the opening book is only in the book file, as in LOBSTER's own
