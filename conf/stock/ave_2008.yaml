# AVE, of group III, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: ave_2008
hurst: 0.88
prefactor: null
alpha: 1.0
sigma: 0.0027
penetration: null
A: 1.11
B: 0.22
tick: 0.0003
execution: single
note: null
