"""All the C, and the only code that calls it."""
