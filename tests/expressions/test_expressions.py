"""The expression language. The values follow from the definitions in docs/spec.md."""

import math
import random

import numpy as np
import pytest
from conftest import birth_death, close

from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.expr.evaluate import evaluate_numbers
from ldqbd_cli.expr.intervals import enclose, interval
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.expr.syntax import Matrix

GIVEN = {"v": [1, 2, 3], "A": [[1, 2], [3, 4]], "lambda": 2, "μ": 3, "min": 7, "if": 1}


@pytest.fixture
def value(tool):
    def of(text):
        components = {"s": {"type": "erlang", "phases": 2, "rate": 5}}
        spec = birth_death(1, 2, parameters={"x": text, **GIVEN}, components=components)
        found = tool.model(spec).parameters["x"]
        return found.data.tolist() if isinstance(found, Matrix) else found

    return of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-7 // 2", -4),
        ("-7 % 3", 2),
        ("1e-3 + .5 + 010", 10.501),
        ("0 < 1 <= 1 != 2", 1),
        ("3 > 2 > 1", 1),
        ("(3 > 2) > 1", 0),
        ("2 = 2", 1),
        ("not 1 == 2 and 3", 1),
        ("1 or 0 and 0", 1),
        ("0 and 1 / 0", 0),
        ("if(0 > 0, 1 / 0, 5)", 5),
        ("if(1, 2, v[9] + eye(-1))", 2),
        ("min(3, 1, 2) + max(1, 5) + abs(-2) + min + if", 16),
        ("floor(-1.5) + ceil(1.2) + sqrt(9) + log(exp(2))", 5),
        ("binomial(5, 2) + binomial(1, 2) + binomial(-1, 2)", 10),
        ("binomial(60, 30)", math.comb(60, 30)),
        ("(55 >= 0.55 * 100) + (0.1 * 3 == 0.3) + (0.1 * 3 - 0.3 > 0) + (inf == inf)", 3),
        ("floor(0.29 * 100) + ceil(0.07 * 100) + 0.3 // 0.1 + 0.3 % 0.1", 39),
        ("lambda * μ", 6),
        ("2 \u00d7 3 \u2212 1", 5),
        ("v[3] + A[2, 1] + rowsum(A)[2]", 13),
    ],
)
def test_numbers(value, text, expected):
    assert value(text) == close(expected, 1e-13)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 2; 3 4]", [[1, 2], [3, 4]]),
        ("[1 -2, 3 - 1; lambda (1/4) -μ]", [[1, -2, 2], [2, 0.25, -3]]),
        ("[1 2\n3 4]", [[1, 2], [3, 4]]),
        ([["1/4", "2 * lambda"]], [[0.25, 4]]),
        ("[[1, 2], [3, 4]] * 2 - A", [[1, 2], [3, 4]]),
        ("A @ A", [[7, 10], [15, 22]]),
        ("A .* A / 2", [[0.5, 2], [4.5, 8]]),
        ("A @ ones(2)", [[3], [7]]),
        ("v @ v", [[14]]),
        ("eye(2, 3) + zeros(2, 3) + ones(2, 3)", [[2, 1, 1], [1, 2, 1]]),
        ("diag([1, 2], 1) + diag([3], -2)", [[0, 1, 0], [0, 0, 2], [3, 0, 0]]),
        ("diag(range(1, 0), -1)", [[0]]),
        ("kron([1, 2], A)", [[1, 2, 2, 4], [3, 4, 6, 8]]),
        ("kronsum(A, [[5]])", [[6, 2], [3, 9]]),
        ("kronsum(diag([1, 2]), A)", [[2, 2, 0, 0], [3, 5, 0, 0], [0, 0, 3, 2], [0, 0, 3, 6]]),
        ("outer([1, 2], v)", [[1, 2, 3], [2, 4, 6]]),
        ("transpose(A)", [[1, 3], [2, 4]]),
        ("min(range(0, 3), 2) + 1", [[1, 2, 3, 3]]),
        ("[A, zeros(2, 1); v]", [[1, 2, 0], [3, 4, 0], [1, 2, 3]]),
        ("s.T + s.t @ s.alpha", [[-5, 5], [5, -5]]),
        ("kron(eye(1), s.t)", [[0], [5]]),
    ],
)
def test_matrices(value, text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A * A", "Write @"),
        ("A^2", "two ways"),
        ("A + v", "sizes must agree"),
        ("A @ v", "cannot be multiplied"),
        ("A[1]", "A[i, j]"),
        ("v[0]", "indices start at 1"),
        ("[1 2; 3]", "row 2 has 1 entries"),
        ("1 / 0", "divides by 0"),
        ("log(-1)", "log(-1)"),
        ("9^9^9", "not finite"),
        ("eye(10^6)", "more than 50,000,000 entries"),
        ("2 lambda", "Put an operator"),
        ("0,5", "with a point"),
        ("1 && 1", "Write 'and'"),
        ("(1 + 2", "missing at the end"),
        ("sqrt(1, 2)", "Give it 1"),
        ("sqr(4)", "Did you mean 'sqrt'"),
        ("x + 1", "depends on itself"),
        ("__import__(1)", "unknown function"),
        ("(" * 200 + "1" + ")" * 200, "nested"),
    ],
)
def test_mistakes(value, text, words):
    with pytest.raises(InputError) as caught:
        value(text)
    assert words in f"{caught.value.message} {caught.value.remedy}"


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "x", "2", "3", "0.5", "0.1", "0.3", "0"])
    a, b, c = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    operator = rng.choice(["+", "-", "*", "/", "//", "%", "<", "<=", "==", "!=", "and", "or"])
    forms = [f"({a} {operator} {b})"] * 6 + [f"min({a}, {b})", f"max({a}, {b})", f"abs({a})"]
    forms += [f"({a})^2", f"({a})^3", f"({a})^-1", f"2^({a})", f"floor({a})", f"(-{a})"]
    return rng.choice([*forms, f"if({a}, {b}, {c})", f"(not {a})", f"binomial({a}, 2)"])


def test_intervals_hold_every_value():
    rng = random.Random(1)
    for _ in range(1500):
        text = random_expression(rng, 3)
        tree = parse_formula(text, Place("test")).tree
        ends = {name: sorted(rng.randint(-4, 6) for _ in range(2)) for name in "xy"}
        grids = np.meshgrid(*(np.arange(low, high + 1.0) for low, high in ends.values()))
        points = {name: grid.ravel() for name, grid in zip("xy", grids, strict=True)}
        values = evaluate_numbers(tree, points.__getitem__, len(points["x"]))
        low, high = enclose(tree, {name: interval(*pair) for name, pair in ends.items()})
        values = values[np.isfinite(values)]
        assert ((values >= low) & (values <= high)).all(), (text, ends)


def test_parser_refuses_random_text_cleanly():
    rng = random.Random(2)
    pieces = [*"()[],;+-*/^@<>=.%!' \n", "..", "1", "2.5e", "x", "min", "not", "and", "é", "\0"]
    outcomes = set()
    for _ in range(5000):
        try:
            parse_formula("".join(rng.choices(pieces, k=rng.randint(0, 8))), Place("test"))
            outcomes.add("parsed")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"parsed", "refused"}
