"""Estimators: each is a settings model and a function from `Data` to `Estimate`."""
