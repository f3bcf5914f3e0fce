# LLOY exactly as printed in Mike and Farmer (2005).
name: lloy_printed
hurst: 0.81
prefactor: 0.13
alpha: 1.25
sigma: 0.0026
penetration: 0.43
A: 0.47
B: 0.22
tick: 0.0003
execution: level
note: null
