# HAS, of group III, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: has_2008
hurst: 0.82
prefactor: null
alpha: 1.1
sigma: 0.0024
penetration: null
A: 0.99
B: 0.21
tick: 0.0003
execution: single
note: null
