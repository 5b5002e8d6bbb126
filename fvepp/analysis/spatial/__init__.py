"""Steady states that vary in space, with their roots and thresholds. All of it is collective."""
