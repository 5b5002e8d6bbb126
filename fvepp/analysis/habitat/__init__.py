"""A habitat's modes. Only this part of the analysis may need a mesh."""
