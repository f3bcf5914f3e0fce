# TSCO, of group III, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: tsco_2008
hurst: 0.82
prefactor: null
alpha: 1.22
sigma: 0.0022
penetration: null
A: 0.83
B: 0.18
tick: 0.0003
execution: single
note: null
