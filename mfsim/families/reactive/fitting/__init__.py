"""Fits the reactive family, by the likelihood of orders and cancellations."""
