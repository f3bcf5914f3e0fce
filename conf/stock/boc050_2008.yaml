# BOC050, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: boc050_2008
hurst: 0.85
prefactor: null
alpha: 1.45
sigma: 0.0021
penetration: null
A: 1.21
B: 0.2
tick: 0.0003
execution: single
note: null
