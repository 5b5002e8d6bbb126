"""Joins the parts into runs, analyses and sweeps."""
