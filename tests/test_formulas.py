import math

import numpy as np
import pytest
from helpers import scalar, system
from hypothesis import given, settings
from hypothesis import strategies as st

import fvepp
from fvepp.case.case import load
from fvepp.model.evaluate import vectorize

A, B = 0.7, -1.3


def value(text):
    return load(system({"a": A, "b": B, "answer": text}, u="answer")).values["answer"]


def _binary(children):
    def join(left, sign, right):
        (p, x), (q, y) = left, right
        if sign == "/":
            return f"({p})/(1 + ({q})^2)", x / (1 + y * y)
        if sign in ("min", "max"):
            return f"{sign}({p}, {q})", {"min": min, "max": max}[sign](x, y)
        return f"({p}){sign}({q})", {"+": x + y, "-": x - y, "*": x * y}[sign]

    def apply(name, child):
        text, x = child
        return f"{name}({text})", {"abs": abs, "-": lambda v: -v}.get(name, vars(math).get(name))(x)

    return st.builds(
        join, children, st.sampled_from(["+", "-", "*", "/", "min", "max"]), children
    ) | st.builds(apply, st.sampled_from(["sin", "cos", "tanh", "atan", "abs", "-"]), children)


LEAVES = st.sampled_from([("a", A), ("b", B), ("pi", math.pi)]) | st.floats(0, 3).map(
    lambda x: (repr(round(x, 3)), round(x, 3))
)
FORMULAS = st.recursive(LEAVES, _binary, max_leaves=10)


@given(FORMULAS)
def test_a_formula_has_the_value_that_python_gives_it(formula):
    text, expected = formula
    assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(FORMULAS)
def test_a_formula_survives_being_printed_and_read_again(formula):
    case = load(system({"a": A, "b": B, "answer": formula[0]}, u="answer"))
    printed = case.model.spell(case.model.definitions["answer"])
    printed = printed.replace("Larger", "max").replace("Magnitude", "abs")
    assert value(printed) == pytest.approx(case.values["answer"], rel=1e-9, abs=1e-9)


PIECES = [
    *"()[]+-*/^,.<=1290eabutx_ '\"²−τ\\",
    "**",
    "exp",
    "where",
    "max",
    "u(t-",
    "critical(",
    "hopf",
    "inside",
    "1e308",
    " and ",
]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_garbage_gives_a_model_or_a_clean_error(text):
    try:
        model = load(system({"a": 1.0, "b": 2.0}, u=text)).model
    except fvepp.InputError as error:
        assert "species.u.reaction" in str(error) or "lag" in str(error)
    else:
        symbols = [*model.equation.symbols, *model.place, *model.constants]
        symbols += list(model.equation.sources[0].free_symbols - set(symbols))
        assert vectorize(model.equation.sources, symbols)(*np.ones(len(symbols))).shape == (1,)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -(A**2)),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3", 8),
        ("8/2/2", 2),
        ("8/2*2", 8),
        ("1 - 2 - 3", -4),
        ("a² − 3×b·a⁻¹", A**2 - 3 * B / A),
        ("1e−3 + 2*π", 1e-3 + 2 * math.pi),
        ("where(b < 0 < a, 1, 2)", 1),
        ("where(a ≥ 0.7 and b > 0, 1, 2)", 2),
        ("(a <= 0.7 or b > 0) * 5", 5),
        ("mod(7.5, 2) + floor(b)", -0.5),
        ("EXP(1) * Sqrt(4) * [1 + 1]", 4 * math.e),
    ],
)
def test_precedence_and_typeset_signs(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2u", r"position 2.*'2\*u'"),
        ("a(1 - u)", r"position 1.*'a\*\(\.\.\.\)'"),
        ("u(1 - u)", r"u\*\(\.\.\.\)"),
        ("(1 - u)(2 - u)", "operator is missing"),
        ("0,5*u", "position 2.*0.5"),
        ("min(u, 0,5)", "ambiguous"),
        ("au", r"'a\*u'"),
        ("rtae*u", "Did you mean 'rate'"),
        ("U", "Did you mean 'u'"),
        ("expp(u)", "Did you mean 'exp'"),
        ("u*(1 - u", "never closed"),
        ("u(t + 1)", "negative"),
        ("u + noise", "cannot depend"),
        ("9^9^9", "too large"),
        ("u^1e9", "too large"),
        ("(u^1000)^1000", "too large"),
        ("u*1e999", "too large"),
        ("1/0", "not a finite"),
        ("sqrt(-1)", "not a real"),
        ("(" * 60 + "u" + ")" * 60, "nested"),
        ("-" * 5000 + "u", "nested"),
        ("u+" * 6000 + "u", "characters"),
        ("__import__('os').system('true')", "unexpected"),
        ("u.real", "unexpected|missing"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_formula_is_refused_with_its_place_and_a_suggestion(text, message):
    with pytest.raises(fvepp.InputError, match=f"case: species.u.reaction.*{message}"):
        load(system({"a": 1, "rate": 1}, u=text))


def test_parameters_that_double_in_size_at_each_level_are_refused():
    parameters = {"k0": "x"} | {f"k{n + 1}": f"sin(k{n}) + cos(k{n})" for n in range(40)}
    with pytest.raises(fvepp.InputError, match="terms"):
        load(system(parameters, u="k40"))


def test_parameters_in_a_circle_are_named():
    with pytest.raises(fvepp.InputError, match="a -> b -> a"):
        load(system({"a": "b", "b": "2*a"}, u="a"))


@pytest.mark.parametrize(
    "name", ["N", "E", "I", "lambda", "gamma", "τ", "x", "pi", "exp", "double", "p0", "noise"]
)
def test_a_users_own_name_wins(name):
    as_parameter = fvepp.run(scalar(f"-{name}*u", parameters={name: 0.5}))
    case = scalar(f"-0.5*{name}")
    case["species"] = {name: case["species"]["u"]}
    assert as_parameter.field("u") == pytest.approx(math.exp(-0.5), rel=1e-5)
    assert fvepp.run(case).field(name) == pytest.approx(math.exp(-0.5), rel=1e-5)


def test_compiled_reactions_agree_with_numpy_for_every_function():
    text = (
        "exp(-x) + log(1 + x) + sqrt(2 + u) + sin(u)*cos(u) + tan(u/9) + tanh(u) + cosh(u/3) +"
        " sinh(u/3) + atan(u) + abs(u - 1) + min(u, x, 1) + max(u, 1) + where(u >= 1, u^-2, u^1.5)"
        " + floor(3*u) + 1/3"
    )
    case = scalar(text, "0.2 + 2*x", 1e-3, domain={"shape": "interval", "size": 1, "h": 0.07})
    result = fvepp.run(case, {"time.step": 1e-3, "time.scheme": "imex-euler"})
    model, x, u = load(case).model, result.points[:, 0], result.field("u", 0)
    expected = vectorize(model.equation.sources, [*model.equation.state, *model.place])(u, x, 0, 0)[
        0
    ]
    assert (result.field("u") - u) / 1e-3 == pytest.approx(expected, rel=1e-9)
