"""Random chains with several modes, and a solver for them in decimals of unlimited range."""

import decimal
import random
from dataclasses import dataclass
from decimal import Decimal

CONTEXT = decimal.Context(prec=60, Emin=-(10**9), Emax=10**9)
TAIL = 60
"""Levels of the tail that the reference keeps. Its load is 1/10 or less."""


@dataclass
class Metastable:
    """Phases that change only at a few ``gates``, and drift steeply in between.

    Phase m moves at the rates ``lower[m]`` below the level ``bend``, and ``upper[m]`` from there to
    ``top``. An ``endless`` chain goes on above that, where it drifts down and the phases mix.
    """

    top: int
    bend: int
    lower: list
    upper: list
    gates: list
    endless: bool

    @staticmethod
    def draw(seed, digits, endless=False):
        """A chain whose barriers are about 10^-digits, and whose modes are often on a par."""
        rng = random.Random(seed)
        bend, phases = rng.choice([10, 25, 60]), rng.choice([2, 2, 3, 4])
        steep = min(digits / bend, 40)
        bend, ratio = round(digits / steep), float(f"{10**steep:.3g}")
        shapes = {"low": "dd", "high": "uu", "well": "ud", "both": "du"}
        chosen = [shapes[rng.choice(list(shapes))] for _ in range(phases)]
        unit = 10.0 ** rng.choice([0, 0, -9, 9])

        def rates(way):
            slow = rng.choice([1, 2, 3]) * unit / rng.choice([1, ratio])
            return (slow, slow * ratio)[:: 1 if way == "d" else -1]

        ends = {"dd": [2], "uu": [0], "ud": [0, 2], "du": [0, 1, 2]}
        gates = [
            (bend * rng.choice(ends[shape]), m, (m + 1) % phases, rng.choice([1, 2, 5]) * unit)
            for m, shape in enumerate(chosen)
        ]
        lower, upper = ([rates(shape[half]) for shape in chosen] for half in (0, 1))
        return Metastable(2 * bend, bend, lower, upper, gates, endless)

    def spec(self):
        def rate(way, shift, beyond):
            lower, upper = ([pair[way] for pair in half] for half in (self.lower, self.upper))
            inside = f"if(n < {self.bend + shift}, {lower}[m + 1], {upper}[m + 1])"
            return f"if(n < {self.top + shift}, {inside}, {beyond})"

        phases = len(self.lower)
        events = {
            "up": {"rate": rate(0, 0, "1e-3"), "update": "n += 1"},
            "down": {"rate": rate(1, 1, "1 + m"), "when": "n > 0", "update": "n -= 1"},
        }
        for k, (level, old, new, speed) in enumerate(self.gates):
            when = f"n == {level} and m == {old}"
            events[f"gate{k}"] = {"rate": speed, "when": when, "update": f"m = {new}"}
        if self.endless:
            mix = f"m = if(m == {phases - 1}, 0, m + 1)"
            events["mix"] = {"rate": 1, "when": f"n > {self.top}", "update": mix}
        else:
            events["up"]["when"] = f"n < {self.top}"
        state = {"n": f"0..{'inf' if self.endless else self.top}", "m": f"0..{phases - 1}"}
        rewards = {f"P{m}": f"m == {m}" for m in range(phases)} | {"L": "n"}
        return {"state": state, "level": "n", "events": events, "rewards": rewards}

    def moves(self):
        """The rates as ``moves[state][target]``."""
        phases, last = len(self.lower), self.top + TAIL * self.endless
        moves = {(n, m): {} for n in range(last + 1) for m in range(phases)}
        for n in range(last):
            for m in range(phases):
                half = self.lower if n < self.bend else self.upper
                up, down = half[m] if n < self.top else (1e-3, 1 + m)
                moves[n, m][n + 1, m], moves[n + 1, m][n, m] = Decimal(up), Decimal(down)
                if n >= self.top:
                    moves[n + 1, m][n + 1, (m + 1) % phases] = Decimal(1)
        for level, old, new, speed in self.gates:
            moves[level, old][level, new] = Decimal(speed)
        return moves

    def expectations(self):
        pi = stationary(self.moves())
        with decimal.localcontext(CONTEXT):
            shares = {
                f"P{k}": sum(p for (_, m), p in pi.items() if m == k)
                for k in range(len(self.lower))
            }
            means = shares | {"L": sum(n * p for (n, _), p in pi.items())}
        return {name: decimal.Context(prec=40).plus(mean) for name, mean in means.items()}


def censor(moves, states):
    """Removes states from a chain, in place. It gives each with its pivot and the rates into it."""
    sources, removed = {state: set() for state in moves}, []
    for state, row in moves.items():
        for target in row:
            sources[target].add(state)
    with decimal.localcontext(CONTEXT):
        for state in states:
            row = moves.pop(state)
            row.pop(state, None)
            pivot = sum(row.values())
            into = {s: moves[s].pop(state) for s in sorted(sources[state]) if s in moves}
            for source, rate in into.items():
                for target, onward in row.items():
                    moves[source][target] = moves[source].get(target, 0) + rate * onward / pivot
                    sources[target].add(source)
            removed.append((state, pivot, into))
    return removed


def stationary(moves):
    """The stationary distribution of an irreducible chain."""
    first, *others = sorted(moves)
    weights = {first: Decimal(1)}
    with decimal.localcontext(CONTEXT):
        for state, pivot, into in reversed(censor(moves, others[::-1])):
            weights[state] = sum(weights[source] * rate for source, rate in into.items()) / pivot
        whole = sum(weights.values())
        return {state: weight / whole for state, weight in weights.items()}
