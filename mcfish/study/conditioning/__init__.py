"""Studies whose truth comes from fits to real stocks."""
