"""A model's equation as MathML, which browsers set without scripts or downloaded fonts."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from html import escape
from typing import Any

from lark import Token

from fvepp.model.equation import Part, Term
from fvepp.model.grammar import Formula
from fvepp.model.model import Model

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


def _formula(text: str, binding: int = 0) -> str:
    return _set(Formula(text, "case.toml").tree(), binding)


def _partial(of: str, by: str) -> str:
    return f"<mfrac>{_row(_sign('∂'), of)}{_row(_sign('∂'), name(by))}</mfrac>"


class _Typesetter:
    def __init__(self, model: Model) -> None:
        self._model, self._equation = model, model.equation

    def _text(self, term: Term) -> str:
        """As the user wrote it, since SymPy reorders a formula and writes its parameters out."""
        typed = self._equation.written.get((term.species, term.formula))
        return typed or self._model.spell(term.formula)

    def _flux(self, term: Term) -> str:
        parts = [_formula(self._text(term), 2)]
        if term.driver is not None:
            driver = _formula(self._model.spell(self._equation.symbols[term.driver]))
            parts += [_partial(driver, "xyz"[term.axes[1]])] if term.axes else [_sign("∇"), driver]
        if term.axes:
            parts.append(f'<msub><mi mathvariant="normal">e</mi>{name("xyz"[term.axes[0]])}</msub>')
        return _row(*parts)

    def lines(self, species: int) -> Iterator[str]:
        density = name(self._model.names[species])
        fluxes = [self._flux(term) for term in self._equation.terms_of(Part.FLUX, species=species)]
        flux = _bracket(_sign("+").join(fluxes))
        for term in self._equation.terms_of(species=species):
            text = self._text(term)
            if term.part is Part.SOURCE:
                spread = _row(_sign("∇"), _sign("·"), flux, _sign("+")) if fluxes else ""
                source = _formula(text, 2 if fluxes and text.startswith(("-", "−")) else 1)
                yield _row(_partial(density, "t"), _sign("="), spread, source)
            elif term.side is not None:
                inflow = _row(_words("inflow of "), density)
                where = "every other side" if term.side.lower() == "all" else term.side
                if term.side.lower() == "all" and len(self._equation.boundaries[species]) == 1:
                    where = "every side"
                subject = density if term.part is Part.VALUE else inflow
                yield _row(subject, _sign("="), _formula(text), _words(f"   on {where}"))


def _words(text: str) -> str:
    return f"<mtext>{escape(text).replace(' ', '&#160;')}</mtext>"


def equations(model: Model) -> list[str]:
    """A <math> element for each species, each followed by those of its boundary conditions."""
    typesetter = _Typesetter(model)
    lines = (line for species in range(len(model.species)) for line in typesetter.lines(species))
    return [f'<math display="block">{line}</math>' for line in lines]
