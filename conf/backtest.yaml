# python -m mfsim backtest. It takes the keys of a simulation too, and strategy=NAME with that strategy's keys.
defaults:
  - config
  - reading
  - _self_

replay: null # order files, whose real days are played
days: 20 # simulated, with a stock or a calibration
rank_by: edge # or pnl: what orders several strategies
latency: 0 # in seconds
maker_fee: 0 # a share of the value traded
taker_fee: 0
maker_fee_per_unit: 0 # currency for each share, contract or coin
taker_fee_per_unit: 0
multiplier: null # a contract is worth this many times its price; by default 1, or what the data shows
inverse: null # true: a contract is worth `multiplier` in currency, whatever its price
workers: null # one for each core, up to 16
patience: 20 # real seconds for which a strategy may compute without letting the market's time pass
