"""Field data: tables, rasters and arrays, read into functions of time and place."""
