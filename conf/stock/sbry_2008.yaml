# SBRY, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: sbry_2008
hurst: 0.8
prefactor: null
alpha: 1.14
sigma: 0.0026
penetration: null
A: 1.01
B: 0.21
tick: 0.0003
execution: single
note: null
