# Imposes I = Y σ √(Q/V) on traders' impact, in the reactive family.
name: square_root
Y: 0.5
