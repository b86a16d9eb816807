"""Seeded random specs in the event form, written so that ``naive`` can read them too."""

import random
import re


def _rate(rng):
    return round(rng.uniform(0.2, 3), 2)


def _chances(rng, count):
    cuts = sorted(rng.sample(range(1, 16), count - 1))
    return [(b - a) / 16 for a, b in zip([0, *cuts], [*cuts, 16], strict=True)]


def _matrix(rng, size):
    return [[rng.randint(1, 12) / 8 for _ in range(size)] for _ in range(size)]


def _with_diagonal(matrix, leaving):
    for i, row in enumerate(matrix):
        row[i] = row[i] - sum(row) - leaving[i]
    return matrix


def _arrivals(rng):
    kind, size = rng.choice(["poisson", "mmpp", "map", "marked"]), 2
    if kind == "poisson":
        return {"type": kind, "rate": _rate(rng)}
    if kind == "mmpp":
        generator = _with_diagonal(_matrix(rng, size), [0] * size)
        return {"type": kind, "Q": generator, "rates": [_rate(rng), rng.choice([0, 1.5])]}
    marks = {mark: _matrix(rng, size) for mark in (["a", "b"] if kind == "marked" else ["a"])}
    leaving = [sum(sum(matrix[i]) for matrix in marks.values()) for i in range(size)]
    silent = _with_diagonal(_matrix(rng, size), leaving)
    return {"type": "map", "D0": silent, "D1": marks if kind == "marked" else marks["a"]}


def _server(rng):
    size = rng.choice([2, 2, 3])
    rates = [_rate(rng) for _ in range(size)]
    general = _with_diagonal(_matrix(rng, size), [rng.randint(1, 9) / 4 for _ in range(size)])
    return rng.choice(
        [
            {"type": "exponential", "rate": _rate(rng)},
            {"type": "erlang", "phases": size, "rate": _rate(rng)},
            {"type": "hyperexponential", "rates": rates, "probabilities": _chances(rng, size)},
            {"type": "coxian", "rates": rates, "continue": _chances(rng, size)[1:]},
            {"type": "ph", "alpha": _chances(rng, size), "T": general},
        ]
    )


def _state(rng, finite):
    """The variables, the conditions that keep them in range, the constraints and the level."""
    state = {"x": f"0..{rng.randint(2, 5)}" if finite else "0..inf"}
    shapes = ["0..1", "0..2", "0..min(x, 2)", "1..2", "-1..1"] + (
        [] if finite else ["0..inf", "0..inf", "0..x"]
    )
    state["y"] = rng.choice(shapes)
    levels = ["x + y", "max(x, y)", "x + 2 * y", "x + y - min(x, y)", "(x + y) // 2"]
    if state["y"] != "0..inf":
        levels += ["x", "x", "x // 2", "2 * x"] + ["x - y"] * (state["y"] != "0..x")
    if rng.random() < 0.3 and "x" not in state["y"]:
        state = {"y": state["y"], "x": state["x"]}
    constraints = (
        [rng.choice(["y <= x + 1", "x + y != 2 or y == 1"])] if rng.random() < 0.25 else []
    )
    inside = list(constraints)
    for name, limits in state.items():
        low, high = limits.split("..")
        inside.append(f"{low} <= {name}" + ("" if high == "inf" else f" <= {high}"))
    return state, inside, constraints, rng.choice(levels)


def random_spec(seed):
    """Gives the spec, and a level to truncate it at, or None if it is finite."""
    rng = random.Random(seed)
    finite, discrete = rng.random() < 0.4, rng.random() < 0.15
    state, inside, constraints, level = _state(rng, finite)
    events, components = {}, {}
    readable = ["1", "1", "(1 + x % 2)", "1 / (1 + x)", "min(x + 1, 3)", "(1 + abs(y))"]

    def add(timing, **changes):
        def moved(condition):
            return re.sub(r"\b[xy]\b", lambda m: f"({changes.get(m[0], m[0])})", condition)

        update = [f"{name} = {value}" for name, value in changes.items()]
        update = [re.sub(r"^(\w) = \1 ([-+]) (\d)$", r"\1 \2= \3", text) for text in update]
        when = [f"({moved(condition)})" for condition in inside] + timing.pop("also", [])
        events[f"e{len(events)}"] = timing | {
            "when": " and ".join(when),
            "update": "; ".join(update),
        }

    def timed(factor=None):
        if discrete:
            return {"probability": f"{rng.randint(1, 6) / 100} * (1 + (x > {rng.randint(0, 3)}))"}
        return {"rate": f"{_rate(rng)} * {factor or rng.choice(readable)}"}

    if not discrete and rng.random() < 0.7:
        components["source"] = _arrivals(rng)
        marked = isinstance(components["source"].get("D1"), dict)
        add({"trigger": "source", "probability": "0.5 / (1 + x)"}, x="x + 1")
        add({"trigger": "source.a" if marked else "source", "probability": 0.25}, y="y + 1")
        if rng.random() < 0.3:
            components["source"]["speed"] = "1 + (y > 0)"
        readable.append("phase(source)")
    if not discrete and rng.random() < 0.7:
        active = rng.choice(
            ["x > 0", "min(x, 2)", "min(x, 3)", "1", "2 * (y > 0)", "min(x, 3) * (y != 1)"]
        )
        components["server"] = _server(rng) | {"active": active}
        if rng.random() < 0.4:
            components["server"]["speed"] = rng.choice(
                ["y != 0", "1 / (1 + x)", "1 + count(server, 1)"]
            )
        add({"trigger": "server", "probability": "1 / (2 + abs(y))"}, x="x - 1")
        add({"trigger": "server", "probability": 0.5}, x="x - 1", y="y + 1")
        readable.append("(1 + count(server, 1))")
    for name in "xy":
        add(timed("1"), **{name: f"{name} + 1"})
        add(timed(f"(1 + abs({name})) * 2"), **{name: f"{name} - 1"})
    if discrete and not finite:
        events["e1"]["probability"] = events["e3"]["probability"] = 0.3
        events["e0"]["probability"] = events["e2"]["probability"] = 0.05
    extras = [
        {"x": "x - 2"},
        {"x": "0"},
        {"x": "x // 2"},
        {"x": "x - 1", "y": "y + 1"},
        {"x": "y", "y": "x"},
    ]
    extras += [] if discrete else [{"x": "x + 2"}, {"x": "x + 3", "y": "y - 1"}]
    for changes in rng.sample(extras, rng.randint(0, 2)):
        add(timed("1") if discrete else timed("1 / (1 + x)"), **changes)
    rewards = {"X": "x", "mixed": "x * y - 1.5", "rare": "x >= 2 and y == 1", "seen": readable[-1]}
    if rng.random() < 0.3:
        state["mode"] = ["off", "on", "no"]
        for old, new in (("off", "on"), ("on", "no"), ("no", "off")):
            timing = {"probability": 0.04} if discrete else timed()
            events[f"to_{new}"] = timing | {"when": f"mode == {old}", "update": f"mode = {new}"}
        add(timed("1") | {"also": ["mode != on"]}, x="x - 1")
        rewards["on"] = "mode == on"
    spec = {"time": "discrete" if discrete else "continuous", "state": state, "events": events}
    spec |= {"constraints": constraints, "components": components, "rewards": rewards}
    if not finite or rng.random() < 0.5:
        spec["level"] = level
    spec["moments"] = ["x"]
    wide = state["y"] in ("0..inf", "0..x") or "//" in level
    return spec, None if finite else rng.randint(2, 3 if wide else 8)
