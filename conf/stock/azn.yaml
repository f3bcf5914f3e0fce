# AZN in Mike and Farmer (2005), except for A, which is from their 2008 revision. See docs/models/reproduction.md.
name: azn
hurst: 0.77
prefactor: 0.15
alpha: 1.31
sigma: 0.0024
penetration: 0.45
A: 1.12
B: 0.20
tick: 0.0003
execution: level
note: azn takes A = 1.12 from the 2008 revision, not the 0.45 printed in 2005. stock=azn_printed is as printed.
