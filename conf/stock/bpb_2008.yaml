# BPB, of group II, in Mike and Farmer (2008). That table gives no prices, so the tick is the one of 2005.
name: bpb_2008
hurst: 0.88
prefactor: null
alpha: 1.22
sigma: 0.0026
penetration: null
A: 1.09
B: 0.21
tick: 0.0003
execution: single
note: null
