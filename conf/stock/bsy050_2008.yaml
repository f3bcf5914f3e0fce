# BSY050, of group I, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: bsy050_2008
hurst: 0.8
prefactor: null
alpha: 1.12
sigma: 0.0025
penetration: null
A: 1.11
B: 0.19
tick: 0.0003
execution: single
note: null
