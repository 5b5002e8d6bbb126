"""`fvepp diagnose`."""

from fvepp.analysis.series import signals
from fvepp.results.reader import Result
from fvepp.runtime.errors import InputError, suggest
from fvepp.runtime.records import plain
from fvepp.runtime.types import Json


def diagnose(result: Result, column: str, after: float | None) -> Json:
    """Of a column of series.csv, from the time `after` on: by default the second half."""
    series = result.series
    if column not in series:
        raise InputError(f"series.csv has no column '{column}'. {suggest(column, series)}")
    late = series["t"] >= (series["t"].max(initial=0) / 2 if after is None else after)
    return plain(signals.diagnose(series["t"][late], series[column][late]))
