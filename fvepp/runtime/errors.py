"""The errors that users see. Each carries its own exit status."""

import difflib
from collections.abc import Iterable

_LISTED = 40


class FveppError(Exception):
    """A failure with a message for the user."""

    status = 1


class InputError(FveppError):
    """The case, a file or an argument is wrong, or asks for something not supported."""

    status = 2


class NeedsMesh(InputError):
    """There is no uniform state whose modes separate, though one on a mesh might be analysed."""


class RunError(FveppError):
    """A computation failed, did not converge or was interrupted."""


class Interrupted(RunError):
    """A signal asked the run to stop."""


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    by_lower_case = {option.lower(): option for option in known}
    for candidate, option in by_lower_case.items():
        if sorted(candidate) == sorted(name.lower()):
            return option
    matches = difflib.get_close_matches(name.lower()[:80], by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name and lists the others."""
    options = list(known)
    match = closest(name, options)
    more = f" and {len(options) - _LISTED} more" if len(options) > _LISTED else ""
    listing = f"Known: {', '.join(options[:_LISTED]) or 'none'}{more}."
    return f"Did you mean '{match}'? {listing}" if match else listing
