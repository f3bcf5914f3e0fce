# NFDS, of group III, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: nfds_2008
hurst: 0.85
prefactor: null
alpha: 1.21
sigma: 0.0025
penetration: null
A: 1.05
B: 0.2
tick: 0.0003
execution: single
note: null
