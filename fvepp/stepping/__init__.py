"""Time stepping: tableaux, the delay history, implicit stages and step control."""
