"""Compiled building blocks: numba options, vector arithmetic, random draws and solvers."""
