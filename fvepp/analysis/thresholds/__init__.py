"""Where along a parameter an equilibrium is stable."""
