"""The rules of each expression function agree, and the test for polynomials is sound."""

import itertools
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from conftest import birth_death, close

from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.expr.evaluate import evaluate, evaluate_numbers
from ldqbd_cli.expr.exact.evaluate import Exact
from ldqbd_cli.expr.exact.ratio import to_float
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.intervals import enclose, interval
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.expr.polynomial import has_unit_slope, polynomial, shift, step_size, summands
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, walk

SCALAR = [name for name, entry in FUNCTIONS.items() if not isinstance(entry, MatrixFunction)]


def parse(text):
    return parse_formula(text, Place("test")).tree


def fewest(name):
    arity = FUNCTIONS[name].arity
    return arity if isinstance(arity, int) else arity[0]


def call_of(name):
    """The function applied to the names a, b, ..., and those names."""
    names = "abcdef"[: fewest(name)]
    return Call(name, tuple(map(Name, names))), names


def values_at(tree, points):
    return evaluate_numbers(tree, points.__getitem__, len(next(iter(points.values()))))


def exactly(tree):
    """The exact value of an expression of constants, as floats."""
    exact = Exact(Region.box([(0, 0)]))
    value = exact.value(tree, None)
    entries = value.data if isinstance(value, Matrix) else np.array(value, object)
    return np.vectorize(lambda x: to_float(exact.zero.like(x).constant))(entries)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_function_lacks_a_rule(name):
    entry = FUNCTIONS[name]
    in_words = "same code" if isinstance(entry, MatrixFunction) else "of constants only"
    assert callable(entry.value)
    assert callable(entry.rational) == (name in SCALAR)
    assert callable(entry.interval) or entry.interval == "anything"
    assert entry.exact == in_words or (callable(entry.exact) and name in SCALAR)
    assert callable(entry.breakpoints) or entry.breakpoints == "smooth"


def test_the_table_holds_exactly_the_operators_that_the_parser_produces():
    symbols = [chr(code) for code in range(33, 127) if not chr(code).isalnum()]
    operators = [*symbols, *map("".join, itertools.product(symbols, repeat=2)), "and", "or", "not"]
    texts = [form.format(o) for o in operators for form in ("a {} b", "{} a")]
    produced = set()
    for text in [*texts, "a[1]", "[a, b; b, a]", "a < b < a"]:
        try:
            produced |= {part.function for part in walk(parse(text)) if isinstance(part, Call)}
        except InputError:
            continue
    assert produced == {name for name in FUNCTIONS if not name.isalnum()} | {"and", "or", "not"}


def test_the_table_does_not_load_flint():
    code = "import sys, ldqbd_cli.compiler.model; print('flint' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("outward", [False, True])
@pytest.mark.parametrize("name", SCALAR)
def test_the_interval_holds_the_value(name, outward):
    rng, (tree, names) = np.random.default_rng(1), call_of(name)
    # Three sorted draws are the low end, the point and the high end. Half the ranges are points.
    draws = np.sort(rng.integers(-12, 25, (len(names), 3, 4000)) / rng.choice([1, 4], 4000), axis=1)
    draws = np.where(rng.random((len(names), 1, 4000)) < 0.5, draws[:, 1:2], draws)
    values = values_at(tree, dict(zip(names, draws[:, 1], strict=True)))
    box = {n: interval(low, high) for n, (low, _, high) in zip(names, draws, strict=True)}
    low, high = enclose(tree, box, outward)
    defined = np.isfinite(values)
    assert defined.sum() > 1000
    assert ((low <= values) & (values <= high))[defined].all()
    if FUNCTIONS[name].condition:
        assert set(values) == {0, 1}


@pytest.mark.parametrize("name", SCALAR)
def test_the_exact_rule_matches_the_value(name):
    rng, compared = random.Random(2), 0
    for _ in range(150):
        numbers = [rng.randint(-4, 8) / rng.choice([1, 1, 4]) for _ in range(fewest(name))]
        tree = Call(name, tuple(map(Constant, numbers)))
        if math.isfinite(value := float(evaluate(tree))):
            assert float(exactly(tree)) == pytest.approx(value, rel=1e-14, abs=0), numbers
            compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    "text",
    [
        "eye(2, 3) + zeros(2, 3) - ones(2, 3) / 4",
        "kron(diag(range(1, 2), 1), [1, 2; 3, 4])",
        "kronsum([1, 2; 3, 4], outer([1, 2], [3, 5]))",
        "(transpose([1, 2; 3, 4]) @ rowsum([1, 2; 3, 4]))[2] * [1, 2]",
    ],
)
def test_matrix_functions_run_on_exact_numbers(text):
    np.testing.assert_array_equal(exactly(parse(text)), evaluate(parse(text)).data)


@pytest.mark.parametrize("name", [name for name in SCALAR if FUNCTIONS[name].on_whole])
def test_the_rule_for_whole_numbers_matches_the_value(name):
    points = np.random.default_rng(3).integers(-3, 4, (fewest(name), 200)).astype(float)
    np.testing.assert_array_equal(FUNCTIONS[name].on_whole(*points), FUNCTIONS[name].value(*points))


@pytest.mark.parametrize("name", SCALAR)
def test_every_kink_and_jump_is_at_a_declared_breakpoint(name):
    """Along each argument, second differences are small wherever the breakpoints are constant."""
    (tree, names), rule = call_of(name), FUNCTIONS[name].breakpoints
    tests = list(rule(tree)) if callable(rule) else []
    step, rough_anywhere = 2.0**-12, False
    line = np.arange(-3, 3, step)
    for moving, others in itertools.product(names, [(2, 1, 3), (1, 2, 0), (0, 0, 1)]):
        points = {n: np.full(len(line), float(v)) for n, v in zip(names, others, strict=False)}
        values = values_at(tree, points | {moving: line})
        with np.errstate(invalid="ignore"):
            bend = np.abs(np.diff(values, 2))
        # A kink bends by about a step and a smooth curve by its square, except near a pole.
        rough = bend > step / 10
        undefined = ~np.isfinite(values)
        rough &= np.convolve(undefined, np.ones(round(1 / step) + 1), "same")[1:-1] == 0
        if (name, moving) == ("binomial", "b"):
            rough &= line[1:-1] > step  # it declares the jump at k = n, but not that at k = 0
        rough_anywhere |= rough.any()
        for test in tests:
            told = values_at(test, points | {moving: line})
            rough &= (told[:-2] == told[1:-1]) & (told[1:-1] == told[2:])
        assert not rough.any(), (moving, others, line[1:-1][rough][:3])
    assert rough_anywhere == bool(tests)


@pytest.mark.parametrize(
    ("text", "degree"),
    [
        ("exp(y) + 2", 0),
        ("-x / y + 1", 1),
        ("(x + 1)^3 * (x - y)", 4),
        ("if(y > 1, x^2, x)", 2),
        ("binomial(x, 3)", 3),
        ("x^24", 24),
        *((text, None) for text in ["x^25", "x^12 * x^13", "x^0.5", "x^y", "2^x", "1 / x"]),
        *((text, None) for text in ["min(x, 3)", "if(x, 1, 2)", "x % 2", "abs(x) + x", "[x, 1]"]),
    ],
)
def test_degree(text, degree):
    found = polynomial(parse(text), "x")
    assert (found.degree if found else None) == degree


@pytest.mark.parametrize(
    ("text", "unit_slope", "amount"),
    [
        ("x + 2", True, 2),
        ("1 + x - 4", True, -3),
        ("x + 0.5", True, None),
        ("x + 1e17 - 1e17", True, None),
        ("x - y", True, None),
        ("if(y, x + 1, x)", True, None),
        *((text, False, None) for text in ["3", "x + x", "1 - x", "if(y, x, 0)", "min(x + 1, 5)"]),
    ],
)
def test_slope_and_shift(text, unit_slope, amount):
    assert (has_unit_slope(parse(text), "x"), shift(parse(text), "x")) == (unit_slope, amount)


def test_summands():
    assert summands(parse("x")) == ["x"]
    assert summands(parse("z + (x + y)")) == ["x", "y", "z"]
    for text in ["x + x", "x + 1", "x - y", "2 * x", "x + y - y", "max(x, y)", "if(y, x, x)", "0"]:
        assert summands(parse(text)) == [], text


def test_step_size():
    box = {"x": interval(0, 50), "y": interval(0, 3)}
    steps = {"x": 0, "x - y": 3, "x - min(x, 2)": 2, "min(x + 2, 9)": 2, "0": math.inf}
    assert {text: step_size(parse(text), "x", box) for text in steps} == steps


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["x", "x", "y", "1", "2"])
    a, b, c = (random_text(rng, rng.randrange(depth)) for _ in range(3))
    forms = [f"({a} {symbol} {b})" for symbol in "+++--*/%<"]
    return rng.choice([*forms, f"(-{a})", f"{a}^2", f"if({a}, {b}, {c})", f"min({a}, {b})"])


def test_what_is_read_off_a_polynomial_holds_for_its_values():
    rng, x, read = random.Random(4), np.arange(-3.0, 9), {"degree": 0, "slope": 0, "shift": 0}
    for _ in range(9000):
        tree = parse(text := random_text(rng, 3))
        values = values_at(tree, {"x": x, "y": np.full(len(x), 3.0)})
        found = polynomial(tree, "x")
        if found is None or found.degree > 8 or not np.isfinite(values).all():
            continue
        noise = 1e-12 * np.abs(values).max()
        assert np.abs(np.diff(values, found.degree + 1)).max() <= noise, text
        if has_unit_slope(tree, "x"):
            assert np.abs(np.diff(values) - 1).max() <= noise, text
            read["slope"] += 1
        if (amount := shift(tree, "x")) is not None:
            assert (values == x + amount).all(), text
            read["shift"] += 1
        read["degree"] += 1
    assert min(read.values()) > 100


@pytest.mark.parametrize(
    ("text", "top"),
    [
        ("n", lambda n: n),
        ("n - 5", lambda n: n - 5),
        ("6 - n", lambda n: 6 - n),
        ("n / 2", lambda n: n / 2),
    ],
)
def test_a_binomial_is_no_polynomial_where_it_is_cut_off(tool, text, top):
    """In the M/M/1 queue at load 1/2, state n has the probability 2^-(n + 1)."""
    mean = sum(top(n) * (top(n) - 1) / 2 ** (n + 2) for n in range(200) if top(n) >= 2)
    solved = tool.solve(birth_death(0.5, 1, rewards={"pairs": f"binomial({text}, 2)"}))
    assert solved["rewards"]["pairs"] == close(mean, 1e-10)
