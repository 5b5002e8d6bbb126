"""What is born at a crossing."""
