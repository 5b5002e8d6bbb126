"""The case file: decoding, schema, overrides and the checked case."""
