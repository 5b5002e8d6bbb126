"""From a shape or a file to a whole mesh, with its sides and subdomains. No DOLFINx."""
