"""Diagnostics that refit any estimator to peeled, resampled or perturbed data.

The cases of a diagnostic lie along the replicate axis, so that one call fits them all.
"""
