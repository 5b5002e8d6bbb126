"""What every layer shares: errors, limits, files, the cache and MPI etiquette."""
