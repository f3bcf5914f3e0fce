# SHEL025, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: shel025_2008
hurst: 0.88
prefactor: null
alpha: 1.43
sigma: 0.0022
penetration: null
A: 1.54
B: 0.2
tick: 0.0003
execution: single
note: null
