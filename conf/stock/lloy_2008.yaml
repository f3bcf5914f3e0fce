# LLOY, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: lloy_2008
hurst: 0.81
prefactor: null
alpha: 1.25
sigma: 0.0026
penetration: null
A: 0.89
B: 0.22
tick: 0.0003
execution: single
note: null
