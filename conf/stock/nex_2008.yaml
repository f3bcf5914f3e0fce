# NEX, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: nex_2008
hurst: 0.85
prefactor: null
alpha: 1.31
sigma: 0.0021
penetration: null
A: 1.12
B: 0.21
tick: 0.0003
execution: single
note: null
