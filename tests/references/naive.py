"""A deliberately naive solver: one state at a time, sharing no code with the product.

It takes a spec as a dict whose expressions are also valid Python. A component's configuration
is the sorted tuple of the phases of its running copies.
"""

import itertools
from collections import defaultdict

import numpy as np


def stationary(generator):
    system = np.array(generator).T
    system[0] = 1
    return np.linalg.solve(system, np.eye(len(system))[0])


def matrices(component):
    """Silent moves, firings by mark, and alpha (None for a MAP)."""
    kind = component["type"]
    if kind in ("map", "mmpp", "poisson"):
        if kind == "map":
            silent, marks = component["D0"], component["D1"]
        elif kind == "mmpp":
            silent, marks = component["Q"], np.diag(component["rates"])
        else:
            silent, marks = [[0]], [[component["rate"]]]
        return np.array(silent), marks if isinstance(marks, dict) else {"": marks}, None
    if kind == "ph":
        t, alpha = np.array(component["T"], float), component["alpha"]
    elif kind == "hyperexponential":
        t, alpha = -np.diag(component["rates"]), component["probabilities"]
    else:
        rates = component.get("rates") or [component["rate"]] * component.get("phases", 1)
        t, alpha = -np.diag(np.array(rates, float)), [1] + [0] * (len(rates) - 1)
        for i, chance in enumerate(component.get("continue", [1] * (len(rates) - 1))):
            t[i, i + 1] = rates[i] * chance
    return t, {"": -t.sum(1)}, alpha


class Naive:
    def __init__(self, spec, top_level=None):
        self.spec = spec
        self.components = {name: matrices(c) for name, c in spec.get("components", {}).items()}
        self.words = {w: w for v in spec["state"].values() if isinstance(v, list) for w in v}
        points = [{}]
        for name, values in spec["state"].items():
            points = [p | {name: v} for p in points for v in self._values(values, p, top_level)]
        points = [p for p in points if all(self.value(c, p) for c in spec.get("constraints", []))]
        if top_level is not None:
            points = [p for p in points if self.value(spec["level"], p) <= top_level]
        if "level" in spec:
            points.sort(key=lambda p: self.value(spec["level"], p))
        self.states = [(p, c) for p in points for c in self._configurations(p)]
        self.index = {(tuple(p.values()), c): i for i, (p, c) in enumerate(self.states)}
        size = len(self.states)
        self.rates, self.outflow = np.zeros((size, size)), np.zeros(size)
        self.fired = defaultdict(lambda: np.zeros(size))
        for i, state in enumerate(self.states):
            self._explore(i, *state)
        np.fill_diagonal(self.rates, 0)

    def _values(self, values, point, top_level):
        if isinstance(values, list):
            return values
        low, high = values.split("..")
        high = 2 * top_level + 2 if high == "inf" else self.value(high, point)
        return range(self.value(low, point), high + 1)

    def _active(self, name, point):
        return self.value(self.spec["components"][name].get("active", 1), point)

    def _configurations(self, point):
        each = [
            itertools.combinations_with_replacement(range(len(m[0])), self._active(name, point))
            for name, m in self.components.items()
        ]
        return itertools.product(*each)

    def value(self, text, point, copies=()):
        running = dict(zip(self.components, copies, strict=False))
        names = self.words | point | {name: name for name in self.components}
        names["count"] = lambda name, phase: running[name].count(phase - 1)
        names["phase"] = lambda name: running[name][0] + 1 if running[name] else 0
        return eval(str(text), names)

    def _explore(self, i, point, copies):
        def weight(event):
            enabled = self.value(event.get("when", True), point, copies)
            text = event.get("rate", event.get("probability", 1))
            return self.value(text, point, copies) if enabled else 0

        def fire(name, rate, after):
            new = dict(point)
            for part in filter(None, self.spec["events"][name].get("update", "").split(";")):
                variable, operator, text = part.split(maxsplit=2)
                text = text if operator == "=" else f"{variable} {operator[0]} ({text})"
                new[variable] = self.value(text, point, copies)
            self.fired[name][i] += rate
            self._move(i, new, after, rate)

        for name, event in self.spec["events"].items():
            if "trigger" not in event and weight(event):
                fire(name, weight(event), copies)
        for k, (name, (silent, marks, alpha)) in enumerate(self.components.items()):
            speed = self.value(self.spec["components"][name].get("speed", 1), point, copies)
            for j, phase in enumerate(copies[k]):
                others = copies[k][:j] + copies[k][j + 1 :]

                def changed(*phases, k=k, others=others):
                    return (*copies[:k], tuple(sorted(others + phases)), *copies[k + 1 :])

                for to in range(len(silent)):
                    if to != phase:
                        self._move(i, point, changed(to), speed * silent[phase][to])
                for mark, firing in marks.items():
                    ends = [(changed(), firing[phase])]
                    if alpha is None:
                        ends = [(changed(to), rate) for to, rate in enumerate(firing[phase])]
                    for after, rate in ends:
                        rate, left = rate * speed, 1
                        self.fired[name][i] += rate
                        for event_name, event in self.spec["events"].items():
                            listens = event.get("trigger") in (name, f"{name}.{mark}")
                            if rate > 1e-14 and listens and weight(event):
                                fire(event_name, rate * weight(event), after)
                                left -= weight(event)
                        self._move(i, point, after, rate * left)

    def _move(self, i, point, copies, rate):
        """Starts or removes one copy at a time, until each component has as many as it should."""
        if rate < 1e-14:
            return
        for k, (name, (_, _, alpha)) in enumerate(self.components.items()):
            own, wanted = copies[k], self._active(name, point)
            if len(own) < wanted:
                options = [(tuple(sorted((*own, p))), chance) for p, chance in enumerate(alpha)]
            elif len(own) > wanted:
                options = [(own[:j] + own[j + 1 :], 1 / len(own)) for j in range(len(own))]
            else:
                continue
            for option, chance in options:
                self._move(i, point, (*copies[:k], option, *copies[k + 1 :]), rate * chance)
            return
        target = self.index.get((tuple(point.values()), copies))
        if target is None:
            self.outflow[i] += rate
        else:
            self.rates[i, target] += rate

    def distribution(self, top="cut"):
        """None if it is not unique."""
        rates = self.rates.copy()
        if top == "cut":
            rates[1:, 0] += self.outflow[1:]
        reach = (rates > 0) | np.eye(len(rates), dtype=bool)
        for _ in range(len(rates).bit_length()):
            reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
        recurrent = reach.all(0)
        if not recurrent.any():
            return None
        pi = np.zeros(len(rates))
        pi[recurrent] = stationary((rates - np.diag(rates.sum(1)))[recurrent][:, recurrent])
        return pi

    def column(self, text):
        return np.array([self.value(text, *state) for state in self.states], float)
