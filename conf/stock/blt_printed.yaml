# BLT exactly as printed in Mike and Farmer (2005).
name: blt_printed
hurst: 0.80
prefactor: 0.18
alpha: 1.55
sigma: 0.0020
penetration: 0.40
A: 0.51
B: 0.21
tick: 0.0003
execution: level
note: null
