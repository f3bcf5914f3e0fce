# python -m mfsim inspect FILE...
defaults:
  - folders
  - reading
  - _self_

out: null # a .csv, .csv.gz or .parquet file for the cleaned events
