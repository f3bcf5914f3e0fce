# AZN, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: azn_2008
hurst: 0.77
prefactor: null
alpha: 1.31
sigma: 0.0024
penetration: null
A: 1.12
B: 0.2
tick: 0.0003
execution: single
note: null
