"""Formulas, the symbolic model, and the built-in models as data."""
