"""Meshes, dual cells and the operators on them. Only some modules here need DOLFINx."""
