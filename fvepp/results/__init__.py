"""A result folder: its writers and its reader."""
