# LLOY in Mike and Farmer (2005), except for A, which is from their 2008 revision. See docs/models/reproduction.md.
name: lloy
hurst: 0.81
prefactor: 0.13
alpha: 1.25
sigma: 0.0026
penetration: 0.43
A: 0.89
B: 0.22
tick: 0.0003
execution: level
note: lloy takes A = 0.89 from the 2008 revision, not the 0.47 printed in 2005. stock=lloy_printed is as printed.
