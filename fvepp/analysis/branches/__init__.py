"""Bifurcation diagrams: branches of steady states and of cycles, and the points where they meet."""
