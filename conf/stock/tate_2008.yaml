# TATE, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: tate_2008
hurst: 0.85
prefactor: null
alpha: 1.23
sigma: 0.0026
penetration: null
A: 1.12
B: 0.18
tick: 0.0003
execution: single
note: null
