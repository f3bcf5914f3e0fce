# VOD, of group III, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: vod_2008
hurst: 0.8
prefactor: null
alpha: 1.05
sigma: 0.0028
penetration: null
A: 0.73
B: 0.19
tick: 0.0003
execution: single
note: null
