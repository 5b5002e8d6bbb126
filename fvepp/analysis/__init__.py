"""Stability, bifurcation and travelling-wave analysis, with NumPy, SciPy and SymPy only."""
