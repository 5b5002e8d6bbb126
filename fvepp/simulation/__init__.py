"""Plans a run, takes it to its end, records it, resumes it and describes its outcome."""
