# Each pair of seeds draws its day's activity, volatility and depth.
name: varied
