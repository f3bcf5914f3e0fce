# BLT in Mike and Farmer (2005), except for A, which is from their 2008 revision. See docs/models/reproduction.md.
name: blt
hurst: 0.80
prefactor: 0.18
alpha: 1.55
sigma: 0.0020
penetration: 0.40
A: 1.19
B: 0.21
tick: 0.0003
execution: level
note: blt takes A = 1.19 from the 2008 revision, not the 0.51 printed in 2005. stock=blt_printed is as printed.
