"""Follows solutions while a parameter varies."""
