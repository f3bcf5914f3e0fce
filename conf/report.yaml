# python -m mfsim report DIR...
defaults:
  - folders
  - _self_

figures: null # pdf, svg or png: also write each figure as a file
