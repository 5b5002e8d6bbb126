"""Slow, plain NumPy and SciPy answers. Nothing here imports fvepp."""
