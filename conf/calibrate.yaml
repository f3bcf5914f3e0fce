# python -m mfsim calibrate FILE... `orders`, `warmup` and `seed` are those of the predictions.
defaults:
  - folders
  - sampling
  - _self_

report: true
data:
  format: null # detected
  symbol: null
  start: null # such as 09:30
  end: null
  timezone: null # such as America/New_York
  tick: null # in currency; detected
  # For an event file with names or codes of its own.
  columns: {time: null, event: null, order_id: null, side: null, price: null, size: null, aggressor_id: null, symbol: null}
  codes: {add: null, cancel: null, fill: null, ignore: null, buy: null, sell: null}
  log_prices: false
