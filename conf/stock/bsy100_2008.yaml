# BSY100, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: bsy100_2008
hurst: 0.75
prefactor: null
alpha: 1.23
sigma: 0.0023
penetration: null
A: 0.95
B: 0.18
tick: 0.0003
execution: single
note: null
