"""Travelling waves, and the orbits of their ordinary differential equations."""
