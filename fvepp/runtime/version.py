"""The release, and the version of each stored format."""

VERSION = "0.1.0"
DATA_FORMAT = 1  # of the copies of data in a result
CASE_FORMAT = 1
RESULT_FORMAT = 1
CHECKPOINT_FORMAT = 1
SWEEP_FORMAT = 1
DIAGRAM_FORMAT = 1
