"""Harvest rules: each is a settings model that turns what it is shown into advice."""
