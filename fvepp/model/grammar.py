"""Formula text to syntax tree, with errors that point at the place. Nothing is evaluated."""

import functools
import re
import sys
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources

import lark
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from fvepp.runtime import limits
from fvepp.runtime.cache import cache_folder, digest
from fvepp.runtime.errors import InputError
from fvepp.runtime.files import replacing

DECIMAL_COMMA = "write decimals with a point: 0.5, not 0,5"


@dataclass(frozen=True)
class Formula:
    """A formula as typed, and where it stands (file and key)."""

    text: str
    place: str

    def error(self, problem: str, position: int | None = None) -> InputError:
        """The error to raise. `position` is the index in the text to point at."""
        if position is None:
            return InputError(f"{self.place}: {problem}")
        start = max(0, position - 60)
        excerpt = re.sub(r"[\s\x00-\x1f]", " ", self.text[start : position + 30])
        return InputError(
            f"{self.place}, position {position + 1}: {problem}\n"
            f"    {excerpt}\n    {' ' * (position - start)}^"
        )

    def tree(self) -> Tree[Token]:
        if len(self.text) > limits.FORMULA_CHARACTERS:
            raise self.error(f"the formula is over {limits.FORMULA_CHARACTERS} characters long")
        if not self.text.strip():
            raise self.error("the formula is empty")
        depth = 0
        for bracket in re.finditer(r"[][()]", self.text):
            depth += 1 if bracket[0] in "([" else -1
            if depth > limits.FORMULA_NESTING:
                raise self.too_deep()
        try:
            return _parse(self.text)
        except UnexpectedInput as error:
            raise self._syntax_error(error) from None

    def too_deep(self) -> InputError:
        return self.error(f"the formula is nested more than {limits.FORMULA_NESTING} deep")

    def _syntax_error(self, error: UnexpectedInput) -> InputError:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            unclosed = self.text.count("(") > self.text.count(")")
            problem = "a '(' is never closed" if unclosed else "the formula ends too early"
            return self.error(problem, len(self.text))
        position = error.pos_in_stream or 0
        before, found = self.text[:position].rstrip(), self.text[position]
        if found == ",":
            problem = f"unexpected ','; {DECIMAL_COMMA}"
        elif isinstance(error, UnexpectedCharacters) or found == "=":
            problem = f"unexpected character {found!r}"
        elif re.match(r"[\w(\[.]", found) and re.search(r"[\w)\].]$", before):
            repaired = f"{before[-20:]}*{self.text[position : position + 20]}"
            problem = f"an operator is missing. For a product write '{repaired}'"
        else:
            problem = f"unexpected {found!r}"
        return self.error(problem, position)


@functools.cache
def _parser() -> Lark:
    """Kept in the cache, since building its tables takes a twentieth of a short command."""
    grammar = resources.files("fvepp.model").joinpath("formula.lark").read_text("utf-8")
    name = digest(grammar, lark.__version__, sys.version)
    with suppress(Exception), (cache_folder("grammar") / name).open("rb") as file:
        return Lark.load(file)  # missing or damaged: either way it is built again
    parser = Lark(grammar, parser="lalr")
    with (
        suppress(OSError),
        replacing(cache_folder("grammar") / name) as scratch,
        scratch.open("wb") as file,
    ):
        parser.save(file)
    return parser


@functools.lru_cache(maxsize=1024)
def _parse(text: str) -> Tree[Token]:
    return _parser().parse(text)


def is_name(text: str) -> bool:
    return re.fullmatch(_parser().get_terminal("NAME").pattern.value, text) is not None


def spelling(name: str) -> str:
    """The plain spelling of a typeset name: β₁ is beta1, and 𝜏 is tau."""
    letters = []
    for letter in unicodedata.normalize("NFKC", name):
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
        if greek:
            word = greek[2].lower().replace("lamda", "lambda")
            letter = word.capitalize() if greek[1] == "CAPITAL" else word
        letters.append(letter)
    return "".join(letters)


def match_name(name: str, known: list[str]) -> str | None:
    """The known name meant by `name`: itself, or the only one with the same plain spelling."""
    if name in known:
        return name
    alike = [option for option in known if spelling(option) == spelling(name)]
    return alike[0] if len(alike) == 1 else None
