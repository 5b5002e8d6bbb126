"""Tries fvepp on seeded, ordinary models against an independent reference: see docs/trial.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy starts its threads
