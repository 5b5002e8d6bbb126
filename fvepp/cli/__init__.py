"""The `fvepp` command: arguments, progress and messages."""
