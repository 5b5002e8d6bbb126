"""Places on the Earth: coordinate systems, and outlines from GIS files."""
