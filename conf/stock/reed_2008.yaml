# REED, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: reed_2008
hurst: 0.87
prefactor: null
alpha: 1.09
sigma: 0.0024
penetration: null
A: 0.98
B: 0.23
tick: 0.0003
execution: single
note: null
