# BOC100, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: boc100_2008
hurst: 0.84
prefactor: null
alpha: 1.65
sigma: 0.0026
penetration: null
A: 1.16
B: 0.18
tick: 0.0003
execution: single
note: null
