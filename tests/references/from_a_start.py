"""Random reaction networks with an initial state, and their long run by a plain search and LU."""

import random

import numpy as np
from scipy.sparse.csgraph import connected_components

CUT = 30
"""Immigration into an open variable stops here. Each unit leaves at rate 2, so that is far out."""


def random_network(seed):
    """A spec whose expressions Python can evaluate too. Some of its states may be faulty."""
    rng = random.Random(seed)
    names = list("abc")[: rng.randint(1, 3)]
    highs = {name: rng.choice([2, 4, 7, 300, "inf", "inf"]) for name in names}
    mass = {name: rng.randint(1, 2) for name in names}
    events = {}
    for _ in range(rng.randint(2, 14)):
        step = {name: rng.choice([-2, -1, -1, 0, 0, 1, 1, 2]) for name in names}
        growth = sum(mass[name] * step[name] for name in names)
        capped = all(highs[name] in (2, 4, 7) for name in names if step[name] > 0)
        if not any(step.values()) or not (
            capped or growth == 0 or (growth < 0 < rng.random() - 0.6)
        ):
            continue
        guards = [f"{n} >= {-step[n]}" for n in names if step[n] < 0]
        guards += [
            f"{n} <= {highs[n] - step[n]}" for n in names if step[n] > 0 and highs[n] != "inf"
        ]
        guards = [guard for guard in guards if rng.random() < 0.95]
        guards += [f"{' + '.join(names)} < 12"] * (growth > 0)
        one = rng.choice(names)
        guards += rng.choice([[], [], [f"{one} != {rng.randint(0, 5)}"], [f"{one} > 0"]])
        factor = rng.choice(["1", "1", "1", one, one, f"{one} * {names[0]}", f"(7 - {one})"])
        events[f"e{len(events)}"] = {
            "rate": f"{rng.randint(1, 9) / 2} * {factor}",
            "when": " and ".join(guards) or "1",
            "update": "; ".join(f"{n} += {step[n]}" for n in names if step[n]),
        }
    state = {name: f"0..{high}" for name, high in highs.items()}
    if not events or rng.random() < 0.3:
        state["q"] = "0..inf"
        events["come"] = {"rate": f"1 + ({names[0]} > 1)", "when": "1", "update": "q += 1"}
        events["go"] = {"rate": "2 * q", "when": "1", "update": "q += -1"}
    initial = {n: rng.randint(0, 6 if highs[n] == "inf" else min(highs[n], 6)) for n in names}
    rewards = {f"mean_{name}": name for name in state} | {"none": f"{names[0]} == 0"}
    return {"state": state, "initial": initial, "events": events, "rewards": rewards}


def reached_generator(spec):
    """The states that are reached, the initial one first, and their generator. None for a fault."""
    highs = {name: float(text[3:]) for name, text in spec["state"].items()}
    states = [{name: spec["initial"].get(name, 0) for name in highs}]
    index, moves = {tuple(states[0].values()): 0}, []
    for source, state in enumerate(states):
        for event in spec["events"].values():
            if not eval(event["when"], {}, state) or not (rate := eval(event["rate"], {}, state)):
                continue
            exec(event["update"], {}, new := dict(state))
            if rate < 0 or not all(0 <= new[name] <= highs[name] for name in new):
                return None
            if new.get("q", 0) < CUT:
                if index.setdefault(tuple(new.values()), len(states)) == len(states):
                    states.append(new)
                moves.append((source, index[tuple(new.values())], rate))
    generator = np.zeros((len(states), len(states)))
    for source, target, rate in moves:
        generator[source, target] += rate
    return states, generator - np.diag(generator.sum(1))


def long_run(generator):
    """The limit of the distribution from the first state, and the number of closed classes."""
    count, member = connected_components(generator > 0, connection="strong")
    classes = [own for k in range(count) if not generator[own := member == k][:, ~own].any()]
    transient, entry = ~np.any(classes, axis=0), np.eye(1, len(generator))[0]
    times = np.linalg.solve(-generator[transient][:, transient].T, entry[transient])
    entry, pi = entry + times @ generator[transient], np.zeros(len(generator))
    for own in classes:
        system = generator[own][:, own].T.copy()
        system[0] = 1
        pi[own] = np.linalg.solve(system, np.eye(1, own.sum())[0] * entry[own].sum())
    return pi, len(classes)
