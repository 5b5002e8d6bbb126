"""Two parameters at once: thresholds as curves, and the points where they meet."""
