"""A case's equations as MathML, which browsers set without scripts or downloaded fonts."""

import re
import unicodedata
from contextlib import suppress
from html import escape
from typing import Any

from lark import Token

from fvepp.model.grammar import Formula
from fvepp.runtime.types import Json

_BINDING = {
    "either": 0,
    "both": 0,
    "comparison": 0,
    "sum": 1,
    "negative": 1,
    "positive": 1,
    "product": 2,
}


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _sign(sign: str) -> str:
    return f"<mo>{escape(sign)}</mo>"


def _bracket(inner: str) -> str:
    return _row(_sign("("), inner, _sign(")"))


def name(word: str) -> str:
    """Greek letters for their names, and trailing digits as a subscript."""
    stem, digits = re.fullmatch(r"(.+?)_?(\d*)", word, re.DOTALL).groups()  # type: ignore[union-attr]
    if stem.islower() and stem.isalpha():
        with suppress(KeyError):
            stem = unicodedata.lookup(f"GREEK SMALL LETTER {stem.replace('lambda', 'lamda')}")
    letters = f"<mi>{escape(stem)}</mi>"
    return f"<msub>{letters}<mn>{digits}</mn></msub>" if digits else letters


def _set(node: Any, binding: int = 0) -> str:
    if isinstance(node, Token):
        return _sign("−" if node.type == "MINUS" else str(node))
    kind, parts = node.data, node.children
    if _BINDING.get(kind, 3) < binding:
        return _bracket(_set(node))
    if kind == "number":
        return f"<mn>{escape(parts[0].removesuffix('.0'))}</mn>"
    if kind == "name":
        return name(str(parts[0]))
    if kind == "call":
        return _row(name(str(parts[0])), _bracket(_sign(",").join(map(_set, parts[1:]))))
    if kind == "power":
        return f"<msup>{_set(parts[0], 3)}{_set(parts[2])}</msup>"
    if kind == "superscript":
        return _row(_set(parts[0], 3), f"<mn>{parts[1]}</mn>")
    if kind == "product":
        signs = ["TIMES", *(sign.type for sign in parts[1::2])]
        above, below = (
            [p for p, s in zip(parts[::2], signs, strict=True) if s == side]
            for side in ("TIMES", "OVER")
        )
        top, bottom = (
            _row(_sign("·").join(_set(p, 2 * (len(side) > 1)) for p in side))
            for side in (above, below)
        )
        return f"<mfrac>{top}{bottom}</mfrac>" if below else top
    if kind in ("either", "both", "keyword"):
        joint = _sign({"either": "∨", "both": "∧", "keyword": "="}[kind])
        return _row(joint.join(_set(part, 1) for part in parts))
    return _row(
        *(_set(part, 1 if kind == "comparison" or not k else 2) for k, part in enumerate(parts))
    )


def formula(value: Any, binding: int = 0) -> str:
    return _set(Formula(str(value), "case.toml").tree(), binding)


def equations(document: Json) -> list[str]:
    """One <math> element per species."""
    lines = []
    for species, content in document["species"].items():
        given = content.get("diffusion", 0)
        fluxes = [
            _row(formula(coefficient, 2), _sign("∇"), name(other))
            for other, coefficient in (
                given if isinstance(given, dict) else {species: given}
            ).items()
            if coefficient != 0
        ]
        rate = f"<mfrac>{_row(_sign('∂'), name(species))}{_row(_sign('∂'), name('t'))}</mfrac>"
        spread = (
            _row(_sign("∇"), _sign("·"), _bracket(_sign("+").join(fluxes)), _sign("+"))
            if fluxes
            else ""
        )
        leads_with_sign = fluxes and str(content["reaction"]).startswith(("-", "−"))
        reaction = formula(content["reaction"], 2 if leads_with_sign else 1)
        lines.append(f'<math display="block">{_row(rate, _sign("="), spread, reaction)}</math>')
    return lines
