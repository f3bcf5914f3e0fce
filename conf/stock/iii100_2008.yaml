# III100, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: iii100_2008
hurst: 0.8
prefactor: null
alpha: 1.15
sigma: 0.0020
penetration: null
A: 1.24
B: 0.21
tick: 0.0003
execution: single
note: null
