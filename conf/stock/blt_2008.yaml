# BLT, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: blt_2008
hurst: 0.85
prefactor: null
alpha: 1.15
sigma: 0.0025
penetration: null
A: 1.19
B: 0.19
tick: 0.0003
execution: single
note: null
