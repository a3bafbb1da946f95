"""The slot between data and advice: a fitted method, the truth, or whatever else gives a view.

An assessor is the only part after the observations that may see the truth.
"""
