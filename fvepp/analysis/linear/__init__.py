"""The linearization, its roots, and where they cross the imaginary axis."""
