# III050, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: iii050_2008
hurst: 0.8
prefactor: null
alpha: 1.21
sigma: 0.0028
penetration: null
A: 1.04
B: 0.23
tick: 0.0003
execution: single
note: null
