"""What a simulation does in the long run, judged from a record of its steps."""
