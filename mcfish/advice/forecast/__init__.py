"""Forecasts of a stock, from one assessment of it."""
