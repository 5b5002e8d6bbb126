"""A model's equation as MathML, which browsers set without scripts or downloaded fonts."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from html import escape
from itertools import groupby
from typing import Any

from lark import Token

from fvepp.model.equation import Part, Term
from fvepp.model.filters import Profile, Walls
from fvepp.model.grammar import Formula
from fvepp.model.kernels import Kernel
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
_WALLS = {
    Walls.RESCALE: ", rescaled at any wall",
    Walls.TRUNCATE: ", cut off at any wall",
    Walls.REFLECT: ", mirrored at any wall",
}


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _sign(sign: str) -> str:
    return f"<mo>{escape(sign)}</mo>"


def _bracket(inner: str) -> str:
    tall = "true" if "<mfrac" in inner or "<mtable" in inner else "false"
    return _row(f'<mo stretchy="{tall}">(</mo>', inner, f'<mo stretchy="{tall}">)</mo>')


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

    def _tensor(self, terms: list[Term]) -> str:
        entries, size = (
            {term.axes: self._text(term) for term in terms},
            1 + max(max(t.axes) for t in terms),
        )
        rows = [[entries.get((i, j), "0") for j in range(size)] for i in range(size)]
        return _matrix(rows)

    def _flux(self, species: int) -> list[str]:
        """Its summands, each after its sign."""
        equation, parts = self._equation, []
        for driver, group in groupby(
            equation.terms_of(Part.FLUX, species=species), lambda t: t.driver
        ):
            terms = list(group)
            text = "" if terms[0].axes else self._text(terms[0])
            negative = _is_negated(text)
            factor = _formula(text[negative:], 2) if text else self._tensor(terms)
            symbol = equation.symbols[driver or 0]
            followed = equation.written.get((species, symbol)) or self._model.spell(symbol)
            parts += [
                _sign("−" if negative else "+"),
                _row(factor, _sign("∇"), _formula(followed, 2)),
            ]
        if current := equation.currents.get(species):
            texts = [self._text(Term(species, Part.CURRENT, speed)) for speed in current]
            speed = _matrix([[text] for text in texts]) if texts[1:] else _formula(texts[0], 2)
            parts += [_sign("−"), _row(speed, _sign("·"), name(self._model.names[species]))]
        return parts[parts[:1] == [_sign("+")] :]

    def lines(self, species: int) -> Iterator[str]:
        density, fluxes = name(self._model.names[species]), self._flux(species)
        for term in self._equation.terms_of(species=species):
            if term.part is Part.SOURCE:
                text, flux = self._text(term), _bracket("".join(fluxes))
                spread = _row(_sign("∇"), _sign("·"), flux, _sign("+")) if fluxes else ""
                source = _formula(text, 2 if fluxes and text.startswith(("-", "−")) else 1)
                yield _row(_partial(density, "t"), _sign("="), spread, source)
            elif term.side is not None:
                where = "every other side" if term.side.lower() == "all" else term.side
                if term.side.lower() == "all" and len(self._equation.boundaries[species]) == 1:
                    where = "every side"
                if term.part is Part.OUTFLOW:
                    yield _row(density, _words(f" leaves with the current on {where}"))
                    continue
                subject = (
                    density if term.part is Part.VALUE else _row(_words("inflow of "), density)
                )
                yield _row(
                    subject, _sign("="), _formula(self._text(term)), _words(f"   on {where}")
                )


def _is_negated(text: str) -> bool:
    """Whether it starts with a minus that belongs to all of it."""
    return text.startswith(("-", "−")) and Formula(text, "").tree().data in ("negative", "product")


def _matrix(rows: list[list[str]]) -> str:
    lines = ("".join(f"<mtd>{_formula(text)}</mtd>" for text in row) for row in rows)
    return _bracket(f"<mtable>{''.join(f'<mtr>{line}</mtr>' for line in lines)}</mtable>")


def _integral(low: str, high: str = "") -> str:
    return f"<msubsup>{_sign('∫')}{low}{_row(high)}</msubsup>"


def _differential(variable: str) -> str:
    return f'<mspace width="0.2em"/><mi mathvariant="normal">d</mi><mi>{variable}</mi>'


def _definition(label: str, kernel: Kernel) -> str:
    """What the kernel makes of a field w."""
    texts = {key: entry.text for key, entry in kernel.entries.items()}
    keys = {key: _formula(text) for key, text in texts.items()}
    lead = _row(name(label), _bracket(name("w")), _sign("="))
    weighed: tuple[str, ...]
    if kernel.spatial:
        measure = "standard deviation" if kernel.kind == Profile.GAUSSIAN else "radius"
        weighed = _integral(_words("habitat")), _formula("k(x - y)*w(y)"), _differential("y")
        words = f",  with k {kernel.kind} of {measure} "
        return _row(lead, *weighed, _words(words), keys["radius"], _words(_WALLS[kernel.walls]))
    lag = f"({texts['lag']})" if "lag" in texts else "s"
    seen = _formula(f"w(t - {lag})")
    if "diffusion" in texts:
        exponent = _row(_formula(f"({texts['diffusion']})*{lag}"), _sign("Δ"))
        seen = _row(f'<msup><mi mathvariant="normal">e</mi>{exponent}</msup>', seen)
    if kernel.kind == "fixed":
        return _row(lead, seen)
    if kernel.kind == "gamma":
        weighed = _integral("<mn>0</mn>", "<mi>∞</mi>"), _formula("g(s)"), seen, _differential("s")
        mean, shape = _words(",  with g gamma of mean "), _words(" and shape ")
        return _row(lead, *weighed, mean, keys["mean"], shape, keys["shape"])
    width = texts["to"] if texts["from"] == "0.0" else f"({texts['to']}) - ({texts['from']})"
    weight = _formula(texts.get("delay") or f"1/({width})", 2)
    return _row(
        lead, _integral(keys["from"], keys["to"]), weight, _sign("·"), seen, _differential("s")
    )


def _words(text: str) -> str:
    return f"<mtext>{escape(text).replace(' ', '&#160;')}</mtext>"


def equations(model: Model) -> list[str]:
    """A <math> element for each species, each followed by those of its boundary conditions, and
    then one for each kernel."""
    typesetter = _Typesetter(model)
    lines = [line for species in range(len(model.species)) for line in typesetter.lines(species)]
    lines += [_definition(label, kernel) for label, kernel in model.kernels.items()]
    return [f'<math display="block">{line}</math>' for line in lines]
