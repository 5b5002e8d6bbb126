"""Uniform equilibria, and the derivatives of the equation there."""
