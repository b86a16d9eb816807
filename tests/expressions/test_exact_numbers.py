"""Expressions mean what exact arithmetic gives. Fractions and Arb's balls are the references."""

import math
import operator
import random
import time
from fractions import Fraction

import numpy as np
import pytest
from conftest import birth_death, close, seeds
from flint import arb, ctx

from ldqbd_cli.compiler.scope import Reads, Scope
from ldqbd_cli.errors import Place, UnprovableError
from ldqbd_cli.expr.evaluate import evaluate, evaluate_numbers
from ldqbd_cli.expr.exact.evaluate import Exact, SplitError
from ldqbd_cli.expr.exact.ratio import Ratio
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.expr.intervals import enclose, interval
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.spec.load import load_spec

TOP = 120
STATES = np.arange(TOP + 1.0)
DECIMALS = ["0.1", "0.3", "0.05", "0.95", "0.07", "0.29", "1", "2", "3", "100", "0.9999999"]
DECIMALS += ["1e-17", "1e15", "0.30000000000000000001"]
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
ROUNDING = {"//": operator.floordiv, "%": operator.mod}
TESTS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, ">": operator.gt}


@pytest.fixture
def bind(tool):
    scope = Scope(load_spec(tool.file(birth_death(1, 2))), print)
    return lambda text: scope.bind(parse_formula(text, Place("test")), "it", Reads(("n",))).tree


def values(tree, states=STATES):
    return evaluate_numbers(tree, lambda _: states, len(states))


def as_proved(tree):
    """The value that the proof reads in each state up to TOP."""
    found, pending = {}, [Region.box([(0, TOP)])]
    while pending:
        region = pending.pop()
        n = Ratio(region.images[0])
        try:
            value = Exact(region).number(tree, lambda _, n=n: n)
        except SplitError as split:
            pending += split.parts
            continue
        for t in range(region.extent[0] + 1):
            exact = value.top(t) / (1 if value.bottom is None else value.bottom(t))
            found[int(n.top(t))] = Fraction(int(exact.p), int(exact.q))
    return [found[n] for n in range(TOP + 1)]


def check(tree, truth):
    """The solver, the intervals and the proof all give the true value in every state."""
    np.testing.assert_allclose(values(tree), [float(x) for x in truth], rtol=2e-14, atol=0)
    ends = enclose(tree, {"n": interval(STATES, STATES)})
    low, high = (np.broadcast_to(end, STATES.shape).tolist() for end in ends)
    assert all(a <= x <= b for a, x, b in zip(low, truth, high, strict=True))
    assert as_proved(tree) == truth


def random_term(rng, depth):
    """The text of an expression, and its value as a function of n."""
    if depth == 0:
        word = rng.choice(["n"] * 8 + DECIMALS)
        return word, Fraction if word == "n" else lambda _: Fraction(word)
    (a, f), (b, g) = random_term(rng, depth - 1), random_term(rng, rng.randrange(depth))
    rules = ARITHMETIC | ROUNDING | TESTS
    symbol = rng.choice([*ARITHMETIC] * 4 + [*rules, "floor", "ceil", "max", "^"])
    if symbol in rules:
        return f"({a} {symbol} {b})", lambda n: Fraction(rules[symbol](f(n), g(n)))
    if symbol == "max":
        return f"max({a}, {b})", lambda n: max(f(n), g(n))
    if symbol == "^":
        return f"{a}^2" if "^" not in a else f"({a})^2", lambda n: f(n) ** 2
    return f"{symbol}({a})", lambda n: Fraction(getattr(math, symbol)(f(n)))


@pytest.mark.parametrize("seed", seeds(9))
def test_random_expressions_and_thresholds_at_their_ties(bind, seed):
    rng, checked = random.Random(seed), 0
    for _ in range(120):
        text, f = random_term(rng, rng.randint(1, 4))
        try:
            truth = [f(n) for n in range(TOP + 1)]
        except ZeroDivisionError:
            continue
        tie = rng.choice(truth) * (1 + Fraction(rng.choice([0, 0, 1, -1]), 10**18))
        symbol = rng.choice(list(TESTS))
        check(bind(text), truth)
        check(bind(f"{text} {symbol} {tie}"), [int(TESTS[symbol](x, tie)) for x in truth])
        checked += 1
    assert checked > 60


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("n * (1 - 0.95) < 5", lambda n: n < 100),
        ("1 - n / 100 > 0.95", lambda n: n < 5),
        ("(n - 0.95 * 100) / 100 >= 0.01", lambda n: n >= 96),
        ("floor(n * 0.07)", lambda n: 7 * n // 100),
        ("n > 1e15 * 7e-15", lambda n: n > 7),
        ("n < 5 + 1e-20", lambda n: n <= 5),
        ("n + 1e17 - 1e17", lambda n: n),
        ("(n * 1e15 + 1) % 2", lambda n: 1),
        ("1 - 0.5^n < 1", lambda n: 1),
        ("1 - [0.9999999, 1][1 + n % 2]", lambda n: Fraction(1 - n % 2, 10**7)),
        ("[1/3, 2/3][1 + n % 2] * 3 == 1", lambda n: n % 2 == 0),
        ("range(0, 200)[n * 0.1 * 10 + 1]", lambda n: n),
        ("rowsum([0.1, 0.2, -0.3] * n) == 0", lambda n: 1),
        ("floor(log(n + 1) / log(2))", lambda n: (n + 1).bit_length() - 1),
        ("ceil(log(n + 1) / log(10))", lambda n: len(str(n)) * (n > 0)),
        ("n * log(2) >= log(8)", lambda n: n >= 3),
        ("n * sqrt(2) < sqrt(50)", lambda n: n < 5),
        ("sqrt(n)^2 == n", lambda n: 1),
        ("floor(n^(1/3))", lambda n: sum(k**3 <= n for k in range(1, 6))),
        ("n > 5 * exp(-1e-20)", lambda n: n >= 5),
        ("binomial(n, 40) % 2", lambda n: math.comb(n, 40) % 2),
    ],
)
def test_all_evaluators_take_the_same_branch(bind, text, rule):
    check(bind(text), [Fraction(rule(n)) for n in range(TOP + 1)])


@pytest.mark.parametrize("text", ["1e-100^n > 0", "n * 1e-200 * 1e-200 > 0"])
def test_the_proof_refuses_what_underflows_in_the_solver(bind, text):
    with pytest.raises(UnprovableError):
        as_proved(bind(text))


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("1 - exp(-1e-10 * n)", lambda n: 1 - (-n / 10**10).exp()),
        ("log(1 + 1e-12 * n)", lambda n: (1 + n / 10**12).log()),
        ("sqrt(n + 1) - sqrt(n)", lambda n: (n + 1).sqrt() - n.sqrt()),
        ("1 - (1 - 1e-12)^n", lambda n: 1 - (1 - arb(10) ** -12) ** n),
        ("(n + 1)^1.5 - n^1.5", lambda n: (n + 1) ** 1.5 - n**1.5),
        ("n^(-1/3) - (n + 1)^(-1/3)", lambda n: 1 / n.root(3) - 1 / (n + 1).root(3)),
        ("(n + 1)^0.123 - 1", lambda n: (n + 1) ** (arb(123) / 1000) - 1),
        ("0.9999999^n", lambda n: (1 - arb(10) ** -7) ** n),
        ("(1 - 1 / (n + 1))^n", lambda n: (1 - 1 / (n + 1)) ** n),
        ("exp(-600.1 + 1 / n)", lambda n: (arb(-6001) / 10 + 1 / n).exp()),
        ("n * (pi - 3.14159265358979)", lambda n: n * (arb.pi() - arb("3.14159265358979"))),
    ],
)
def test_irrational_values_keep_their_digits(bind, monkeypatch, text, rule):
    monkeypatch.setattr(ctx, "prec", 300)
    states = 7.0 ** np.arange(12)
    truth = [float(rule(arb(int(n)))) for n in states]
    np.testing.assert_allclose(values(bind(text), states), truth, rtol=4e-15, atol=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(1 - 0.95) * 100", 5),
        ("1 - 0.9999999", 1e-7),
        ("1 - 0.99999999999999999999", 1e-20),
        ("1e-400 * 1e300", 1e-100),
        ("sqrt(2)^2 - 2", 0),
        ("(0.1 * [3, 7])[1]", 0.3),
        ("rowsum([1000, -1000.000001])[1]", -1e-6),
        ("([0.1, 0.2] @ [3, -1.4999999])[1]", 2e-8),
        ("(kron([0.1, 1/3], [3; 1]) - 0.3)[1, 1]", 0),
        ("kronsum([0.1, 0; 0, 1], [-0.1000001])[1, 1]", -1e-7),
        ("(1 - transpose(diag([1/3, 0.9999999])))[2, 2]", 1e-7),
    ],
)
def test_constants_are_rounded_once(bind, text, expected):
    assert bind(text).value == expected


def test_a_block_keeps_the_digits_of_each_entry(bind):
    found = evaluate(bind("[1, 0.3] - n * [0.9999999, 0.1]"), lambda _: np.arange(4.0)).data
    assert (found[1, 0, 0], found[3, 0, 1]) == (1e-7, 0)


def test_exact_arithmetic_is_bounded(bind):
    squares = "(" * 40 + "(1 + 1e-14)" + ")^2" * 40
    started = time.process_time()
    assert evaluate(bind("10^10^10")) == math.inf
    assert bind("0.999^1e9").value == bind("1e-99999999999").value == 5e-324  # and never 0
    assert bind("(1 - 1e-9)^1e9").value == close(math.exp(1e9 * math.log1p(-1e-9)), 1e-15)
    assert bind(squares).value == close(math.exp(2**40 * math.log1p(1e-14)), 1e-15)
    assert bind("rowsum(1 ./ range(1, 20000))[1]").value == close(
        math.fsum(1 / k for k in range(1, 20001)), 1e-14
    )
    large = "(ones(1000, 1000) / 7)"
    assert bind(f"rowsum({large} @ {large} - 0.1)[1]").value == close(1e6 / 49 - 100, 1e-12)
    assert time.process_time() - started < 5
