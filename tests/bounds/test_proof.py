"""The exact machinery, against brute force."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from conftest import close, cut_at, seeds
from references.naive import Naive
from references.random_specs import random_spec

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.ratio import fraction, ring
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.lyapunov.certificate import RefutedError
from ldqbd_cli.lyapunov.proof.events import symbolic_events
from ldqbd_cli.lyapunov.proof.foster import Proof
from ldqbd_cli.lyapunov.proof.pieces import cut_into_pieces
from ldqbd_cli.solvers.levelwise.forward import forward
from ldqbd_cli.spec.load import parse_option


def points(region, reach):
    spans = [range(reach + 1 if e is None else min(e, reach) + 1) for e in region.extent]
    return list(itertools.product(*spans))


@pytest.mark.parametrize("seed", range(60))
def test_splits_keep_every_point_once_and_signs_are_true(seed):
    rng = random.Random(seed)
    x, y = ring(2).gens()
    terms = [1, x, y, x * y, x**2, y**2][: rng.choice([3, 6])]
    poly = sum(rng.randint(-5, 5) * term for term in terms) + rng.randint(-30, 30)
    limits = [(rng.randint(0, 2), rng.choice([None, None, 9])) for _ in range(2)]
    parts = [Region.box(limits)]
    for _ in range(5):
        try:
            parts = [q for p in parts for q in halves_if_mixed(p, poly.compose(*p.images))]
        except UnprovableError:
            break
    seen = []
    for part in parts:
        low, high = part.signs(poly.compose(*part.images))
        for t in points(part, 12):
            point = tuple(int(image(*t)) for image in part.images)
            assert low <= np.sign(int(poly(*point))) <= high
            seen += [point] * (max(point) <= 12)
    assert sorted(seen) == list(itertools.product(*(range(a, (b or 12) + 1) for a, b in limits)))


def halves_if_mixed(region, poly):
    return region.split(poly) if region.positive(poly) is None else [region]


@pytest.mark.parametrize(
    ("number", "meant"),
    [(0.95, "19/20"), (1 / 3, f"{10**16 // 3}/{10**16}"), (1e-30, f"1/{10**30}")],
)
def test_doubles_are_read_as_their_shortest_decimals(number, meant):
    assert str(fraction(number)) == meant


def drift_case(tool, seed):
    spec, _ = random_spec(seed)
    spec.setdefault("level", "x")
    spec["rewards"].pop("seen")
    text = "x**2 + abs(y)**2 + x / (2 + abs(y))"
    text += " + x * count(server, 1) / 4" * ("server" in spec["components"])
    text += " + phase(source)" * ("source" in spec["components"])
    model = tool.model(spec)
    symbolic = symbolic_events(model.chain, model.bind(parse_option("", text), "v"))
    naive = Naive(spec, 14 if spec["state"]["y"] not in ("0..inf", "0..x") else 6)
    v = naive.column(text)
    return spec, symbolic, naive, naive.rates @ v - naive.rates.sum(1) * v


@pytest.mark.parametrize("seed", seeds(300, 330))
def test_exact_drift_agrees_with_the_naive_generator(tool, seed):
    spec, symbolic, naive, drift = drift_case(tool, seed)
    exact, expected = {}, {}
    for piece in cut_into_pieces(symbolic):
        for t in points(piece.region, 4):
            q = piece.behaviour.drift
            value = q.top(*t) / (1 if q.bottom is None else q.bottom(*t))
            state = symbolic.show([float(image(*t)) for image in piece.region.images])
            exact.setdefault(state, []).append(float(value))
    for (point, _), value, lost in zip(naive.states, drift, naive.outflow, strict=True):
        state = ", ".join(f"{name} = {point[name]}" for name in spec["state"])
        expected.setdefault(state, []).append(np.nan if lost else value)
    shared = [s for s in expected if s in exact and not np.isnan(expected[s]).any()]
    assert len(shared) >= 3
    for state in shared:
        assert sorted(exact[state]) == close(sorted(expected[state]), 1e-9, 1e-9), state


@pytest.mark.slow
def test_proofs_hold_in_every_state_of_the_naive_chain(tool):
    proved = 0
    for seed in range(400, 412):
        spec, symbolic, naive, drift = drift_case(tool, seed)
        try:
            proof = Proof(symbolic)
        except (RefutedError, UnprovableError):
            continue
        level, known = naive.column(spec["level"]), naive.outflow == 0
        lowest = proof.witness.level if proof.witness else int(level.min()) - 1
        if lowest < level[known].max():
            assert level[known & (drift >= 0)].max(initial=lowest) == lowest
            above = known & (level > lowest)
            for k, text in enumerate(["1", *spec["rewards"].values()]):
                for scale, sign in zip(proof.scales(lowest)[:, k], (1, -1), strict=True):
                    assert (
                        sign * naive.column(text)[above] <= -drift[above] * scale * (1 + 1e-9)
                    ).all()
            proved += 1
    assert proved >= 3


@pytest.mark.parametrize("seed", range(6))
def test_rounding_stays_far_inside_its_allowance(tool, seed):
    """Against the same finite chain in exact fractions."""
    rng = random.Random(seed)
    size, last = rng.choice([1, 2, 4]), 15

    def block():
        return [
            [f"{rng.randint(1, 99)}e{rng.randint(-4, 4)}" for _ in range(size)] for _ in range(size)
        ]

    blocks = [
        {"levels": n, "down": block(), "local": block(), "up": block()} for n in range(last + 1)
    ]
    del blocks[0]["down"], blocks[-1]["up"]
    count = size * (last + 1)
    q = [[Fraction(0)] * count for _ in range(count)]
    for n, entry in enumerate(blocks):
        for name, jump in (("down", -1), ("local", 0), ("up", 1)):
            for i, row in enumerate(entry.get(name, [])):
                q[n * size + i][(n + jump) * size : (n + jump + 1) * size] = map(Fraction, row)
    for k in range(count - 1, 0, -1):
        leaving = sum(q[k][:k])
        for i in range(max(k - 2 * size, 0), k):
            q[i][k] /= leaving
            q[i][:k] = [
                a + q[i][k] * b if b else a for a, b in zip(q[i][:k], q[k][:k], strict=True)
            ]
    weights = [Fraction(1)]
    for k in range(1, count):
        weights.append(sum(w * q[i][k] for i, w in enumerate(weights)))
    exact = sum(w * (i // size) for i, w in enumerate(weights)) / sum(weights)
    spec = {"blocks": blocks, "diagonal": "auto", "rewards": {"L": "n"}}
    error = abs(Fraction(forward(cut_at(tool.model(spec).chain, last)).values[0]) / exact - 1)
    assert error < tool.json("bounds", spec)["certificate"]["allowance"] / 20
