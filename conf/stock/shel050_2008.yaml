# SHEL050, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: shel050_2008
hurst: 0.88
prefactor: null
alpha: 1.5
sigma: 0.0024
penetration: null
A: 1.5
B: 0.2
tick: 0.0003
execution: single
note: null
