"""The matrices of each type of component."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.expression import WHOLE_TOLERANCE, Expression
from ldqbd_cli.compiler.origins import phase_labels, with_label
from ldqbd_cli.compiler.row_sums import check_gaps, rounding_allowance, transposed_remedy
from ldqbd_cli.errors import InputError
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.spec.model import Component

MAX_PHASES = 2000
"""The most phases of one component, whose matrices are dense."""
_ERLANG_SLACK = 1e-12
"""With k scv this close to 1 the fit is a pure Erlang(k), and the rest counts as rounding."""


@dataclass(frozen=True)
class Process:
    """A MAP, or a phase-type distribution if it has an ``alpha``."""

    moves: Floats
    """The rates between phases that produce nothing: T or D0, with zeros on the diagonal."""
    firing: dict[str, Floats]
    """By mark, which is "" if there are none: D1, or the completion rates t as one column."""
    alpha: Floats | None = None
    labels: tuple[str, ...] = ()
    """Of the phases, if a matrix file gives any."""

    @property
    def size(self) -> int:
        """The number of phases."""
        return len(self.moves)

    def attributes(self) -> dict[str, Floats]:
        """The matrices that expressions read after the dot. A renewal process has D0 too."""
        fired = np.sum(list(self.firing.values()), axis=0)
        silent = self.moves - np.diag(self.moves.sum(1) + fired.sum(1))
        if self.alpha is None:
            return {m: d for m, d in self.firing.items() if m} | {"D0": silent, "D1": fired}
        alpha = self.alpha[None, :]
        return {"alpha": alpha, "T": silent, "t": fired, "D0": silent, "D1": fired * alpha}


def build_process(
    component: Component, bind: Callable[[Formula, str], Expression], warn: Callable[[str], None]
) -> Process:
    """The checked matrices of a component. ``bind`` resolves its formulas."""
    owner = f"of component '{component.name}'"
    values = {key: bind(value, f"'{key}' {owner}") for key, value in component.values.items()}
    marks = {key: bind(value, f"mark '{key}' {owner}") for key, value in component.marks.items()}
    labels = phase_labels([e.origin for e in (*values.values(), *marks.values())], component.place)
    with np.errstate(all="ignore"):
        process = _BUILDERS[component.type](_Keys(values, marks, warn, labels))
    if not all(np.isfinite(part).all() for part in (process.moves, *process.firing.values())):
        raise InputError(f"the rates {owner} overflow", component.place, "Use another time unit.")
    return replace(process, labels=labels) if len(labels) == process.size > 1 else process


@dataclass(frozen=True)
class _Keys:
    """The values of one component, with the checks that its type can ask for."""

    values: dict[str, Expression]
    marks: dict[str, Expression]
    warn: Callable[[str], None]
    labels: tuple[str, ...]

    def number(self, key: str, valid: Callable[[float], bool], wanted: str) -> float:
        """A number that must be ``valid``, which ``wanted`` puts in words."""
        value = self.values[key].number()
        if not valid(value):
            raise self.values[key].error(f"is {value:.12g}", f"It must be {wanted}.")
        return value

    def positive(self, key: str) -> float:
        """A number that must be above 0."""
        return self.number(key, lambda value: value > 0, "above 0")

    def vector(self, key: str, size: int | None = None, positive: bool = False) -> Floats:
        """A vector without negative entries, and of a given ``size`` if there is one."""
        expression = self.values[key]
        vector = expression.vector()
        if len(vector) != size if size is not None else not 0 < len(vector) <= MAX_PHASES:
            wanted = f"1 to {MAX_PHASES}" if size is None else size
            raise expression.error(f"has {len(vector)} entries", f"It must have {wanted}.")
        if (bad := vector <= 0 if positive else vector < 0).any():
            at = int(bad.argmax())
            remedy = "It must be above 0." if positive else "It must be 0 or more."
            raise expression.error(f"has {vector[at]:.12g} as entry {at + 1}", remedy)
        return vector

    def distribution(self, key: str, size: int) -> Floats:
        """A vector of probabilities, scaled to sum to exactly 1."""
        vector = self.vector(key, size)
        fault = self.values[key].error(f"sums to {vector.sum():.12g}", "It must sum to 1.")
        gap, largest = vector.sum(keepdims=True) - 1, vector.max(keepdims=True)
        allowed = partial(rounding_allowance, vector[None], self.values[key].origin.files)
        check_gaps(gap, largest, lambda _: fault, self.warn, allowed)
        return vector / float(vector.sum())

    def square(self, expression: Expression, size: int | None = None) -> Floats:
        """A matrix of rates. Without a ``size`` to match, its diagonal may be negative."""
        matrix = expression.matrix()
        rows, columns = matrix.shape
        if rows != columns or rows != (size or rows) or not 0 < rows <= MAX_PHASES:
            wanted = f"{size} x {size}, like D0" if size else f"square, of size 1 to {MAX_PHASES}"
            raise expression.error(f"is {rows} x {columns}", f"It must be {wanted}.")
        for i, j in np.argwhere((matrix if size else _off_diagonal(matrix)) < 0)[:1]:
            row, column = with_label(i, self.labels), with_label(j, self.labels)
            problem = f"has {matrix[i, j]:.12g} in row {row}, column {column}"
            raise expression.error(problem, "A rate cannot be negative.")
        return matrix

    def check_rows(self, key: str, rows: Floats, gap: Floats, remedy: str, plus: str = "") -> None:
        """Judges the ``gap`` by which each row's sum is off, as ``check_gaps`` does."""

        def fault(row: int) -> InputError:
            problem = f"{plus}sums to {gap[row]:.6g} in row {with_label(row, self.labels)}"
            whole = rows.reshape(len(rows), -1, len(rows)).sum(1)
            advice = transposed_remedy(whole, 0, at_most=key == "T")
            return self.values[key].error(problem, f"{remedy} {advice}".strip())

        allowed = partial(rounding_allowance, rows, self.values[key].origin.files)
        check_gaps(gap, np.abs(rows).max(1), fault, self.warn, allowed)


def _off_diagonal(matrix: Floats) -> Floats:
    return matrix - np.diag(np.diag(matrix))


def _series(rates: Floats, onward: Floats, alpha: Floats | None = None) -> Process:
    """Phases in a row. After phase i comes the next with chance ``onward[i]``."""
    completion = rates * np.append(1 - onward, 1)
    alpha = np.eye(1, len(rates))[0] if alpha is None else alpha
    return Process(np.diag(rates[:-1] * onward, 1), {"": completion[:, None]}, alpha)


def _parallel(rates: Floats, alpha: Floats) -> Process:
    return _series(rates, np.zeros(len(rates) - 1), alpha)


def _erlang(keys: _Keys) -> Process:
    phases = keys.values["phases"].whole() if "phases" in keys.values else 1
    if not 1 <= phases <= MAX_PHASES:
        raise keys.values["phases"].error(f"is {phases:g}", f"It must be 1 to {MAX_PHASES}.")
    rate = keys.positive("rate") if "rate" in keys.values else phases / keys.positive("mean")
    return _series(np.full(int(phases), rate), np.ones(int(phases) - 1))


def _hyperexponential(keys: _Keys) -> Process:
    rates = keys.vector("rates", positive=True)
    return _parallel(rates, keys.distribution("probabilities", len(rates)))


def _coxian(keys: _Keys) -> Process:
    rates = keys.vector("rates", positive=True)
    onward = keys.vector("continue", len(rates) - 1)
    if (onward > 1).any():
        raise keys.values["continue"].error(f"holds {onward.max():.12g}", "A chance is at most 1.")
    return _series(rates, onward)


def _balanced(mean: float, scv: float) -> tuple[Floats, Floats]:
    """Rates and weights of the two-phase hyperexponential whose phases have equal means."""
    root = math.sqrt((scv - 1) / (scv + 1))
    weights = np.array([(1 + root) / 2, 1 / ((scv + 1) * (1 + root))])
    return 2 * weights / mean, weights


def _fitted(keys: _Keys) -> Process:
    mean = keys.positive("mean")
    scv = keys.number("scv", lambda v: v * MAX_PHASES >= 1, f"at least {1 / MAX_PHASES}")
    if scv > 1:
        return _parallel(*_balanced(mean, scv))
    # A mixture of Erlang(k) and Erlang(k - 1) with one rate. The shorter one skips phase 1.
    k = math.ceil(1 / scv - WHOLE_TOLERANCE)
    alpha = np.eye(1, k)[0]
    skip = 0.0
    if k * scv > 1 + _ERLANG_SLACK:
        skip = (k * scv - math.sqrt(k * (1 + scv) - k * k * scv)) / (1 + scv)
        alpha[:2] = 1 - skip, skip
    return _series(np.full(k, (k - skip) / mean), np.ones(k - 1), alpha)


def _phase_type(keys: _Keys) -> Process:
    if "mean" in keys.values:
        return _fitted(keys)
    matrix = keys.square(keys.values["T"])
    sums = np.array([math.fsum(row) for row in matrix])
    keys.check_rows("T", matrix, np.maximum(sums, 0), "No row of T may sum to more than 0.")
    noise = 2 * np.finfo(float).eps * np.abs(matrix).max(1)
    completion = np.where(-sums > noise, -sums, 0.0)
    moves = _off_diagonal(matrix)
    ends = found = completion > 0
    while found.any():
        found = moves[:, found].any(1) & ~ends
        ends = ends | found
    if not ends.all():
        remedy = "Each phase must lead to one whose row sums to less than 0."
        phase = with_label(int(ends.argmin()), keys.labels)
        raise keys.values["T"].error(f"never completes from phase {phase}", remedy)
    return Process(moves, {"": completion[:, None]}, keys.distribution("alpha", len(matrix)))


def _poisson(keys: _Keys) -> Process:
    rate = keys.number("rate", lambda value: value >= 0, "0 or more")
    return Process(np.zeros((1, 1)), {"": np.array([[rate]])})


def _mmpp(keys: _Keys) -> Process:
    generator = keys.square(keys.values["Q"])
    keys.check_rows("Q", generator, generator.sum(1), "Each row of Q must sum to 0.")
    return Process(_off_diagonal(generator), {"": np.diag(keys.vector("rates", len(generator)))})


def _map(keys: _Keys) -> Process:
    if "mean" in keys.values:
        scv = keys.number("scv", lambda value: value >= 1, "1 or more")
        rates, weights = _balanced(keys.positive("mean"), scv)
        least = -weights[1] / weights[0]
        decay = 0.0
        if "decay" in keys.values:
            decay = keys.number("decay", lambda v: least <= v < 1, f"from {least:.4g} to below 1")
        after = np.maximum(decay * np.eye(2) + (1 - decay) * weights, 0)
        return Process(np.zeros((2, 2)), {"": rates[:, None] * after})
    silent = keys.square(keys.values["D0"])
    marks = keys.marks or {"": keys.values["D1"]}
    firing = {mark: keys.square(expression, len(silent)) for mark, expression in marks.items()}
    rows = np.hstack([silent, *firing.values()])
    keys.check_rows("D0", rows, rows.sum(1), "Each row of D0 + D1 must sum to 0.", "plus D1 ")
    return Process(_off_diagonal(silent), firing)


_BUILDERS: dict[str, Callable[[_Keys], Process]] = {
    "exponential": _erlang,
    "erlang": _erlang,
    "hyperexponential": _hyperexponential,
    "coxian": _coxian,
    "ph": _phase_type,
    "poisson": _poisson,
    "mmpp": _mmpp,
    "map": _map,
}
