"""The equation on a distributed mesh: its forms, constraints and operators."""
