# AZN exactly as printed in Mike and Farmer (2005).
name: azn_printed
hurst: 0.77
prefactor: 0.15
alpha: 1.31
sigma: 0.0024
penetration: 0.45
A: 0.45
B: 0.20
tick: 0.0003
execution: level
note: null
