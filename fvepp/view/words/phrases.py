"""The phrases that the reports share."""

import math
from collections.abc import Iterator, Mapping

from fvepp.runtime.types import Json

KINDS = {"hopf": "Hopf", "turing": "Turing", "steady": "steady", "jump": "jump"}


def assignments(values: Mapping[str, float], digits: int = 7) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in values.items())


def intervals(pairs: list[list[float | None]], name: str) -> str:
    return "; ".join(
        (
            f"{name} > {low:.7g}"
            if high is None
            else f"{name} < {high:.7g}"
            if low is None
            else f"{name} from {low:.7g} to {high:.7g}"
        )
        for low, high in pairs
    )


def regime(prediction: Json) -> str:
    if prediction.get("regime") is None:
        return f"none, because {prediction.get('reason', 'there is no equilibrium to analyse')}"
    remark = prediction.get("caveat")
    if not remark and (state := prediction.get("equilibrium")):
        remark = f"near {assignments(state, 4)}"
    return _regime(prediction) + (f" ({remark})" if remark else "")


def _regime(prediction: Json) -> str:
    root = prediction["rightmost"]
    if root["re"] is None:
        return "stable: small disturbances decay, at a rate that was not found"
    rate, mu = f"at the rate {abs(root['re']):.4g}", root["mu"]
    shape = (
        "the finest scales"
        if mu is None
        else f"wavelength {2 * math.pi / math.sqrt(mu):.4g}"
        if mu
        else ""
    )
    if "mesh" in prediction and prediction["regime"] in ("oscillation", "pattern"):
        kind = (
            f"oscillations of period {2 * math.pi / root['im']:.4g} grow"
            if root["im"]
            else "a pattern grows"
        )
        return f"unstable: {kind} {rate}"
    if prediction["regime"] == "oscillation":
        kind = f"oscillations of {shape} and" if shape else "uniform oscillations of"
        return f"unstable: {kind} period {2 * math.pi / abs(root['im']):.4g} grow {rate}"
    return {
        "stable": f"stable: small disturbances decay {rate}",
        "neutral": (
            "neutral: a root lies on the imaginary axis, so the linearization does not decide"
        ),
        "pattern": f"unstable: a stationary (Turing) pattern of {shape} grows {rate}",
        "departure": f"unstable: the densities leave the equilibrium {rate}, without oscillating",
    }[prediction["regime"]]


def note(text: str) -> str:
    return text[0].upper() + text[1:] if text.startswith("warning") else f"Note: {text}"


def notes(report: Json) -> Iterator[str]:
    for number, text in enumerate(report["notes"]):
        yield "\n" * (number == 0) + note(text)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"
