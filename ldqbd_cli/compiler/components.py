"""The matrices of each type of component.

They are worked out as constants of the expression language, and so exactly. The doubles in
``Constant.grid`` serve for the checks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.expression import WHOLE_TOLERANCE, Expression
from ldqbd_cli.compiler.origins import phase_labels, with_label
from ldqbd_cli.compiler.row_sums import check_gaps, rounding_allowance, transposed_remedy
from ldqbd_cli.errors import InputError
from ldqbd_cli.expr.constants import calculate
from ldqbd_cli.expr.syntax import Constant, Formula, Matrix
from ldqbd_cli.spec.model import Component

MAX_PHASES = 2000
"""The most phases of one component, whose matrices are dense."""
_ERLANG_SLACK = 1e-12
"""With k scv this close to 1 the fit is a pure Erlang(k), and the rest counts as rounding."""
_ZERO = Constant(Matrix(np.zeros((1, 1))))


@dataclass(frozen=True)
class Process:
    """A MAP, or a phase-type distribution if it has a ``start``."""

    silent: Constant
    """The rates between phases that produce nothing: T or D0, with zeros on the diagonal."""
    marked: dict[str, Constant]
    """By mark, which is "" if there are none: D1, or the completion rates t as one column."""
    start: Constant | None = None
    """The row alpha."""
    labels: tuple[str, ...] = ()
    """Of the phases, if a matrix file gives any."""

    @property
    def size(self) -> int:
        """The number of phases."""
        return len(self.moves)

    @cached_property
    def moves(self) -> Floats:
        """The doubles of ``silent``."""
        return self.silent.grid

    @cached_property
    def firing(self) -> dict[str, Floats]:
        """The doubles of ``marked``."""
        return {mark: rates.grid for mark, rates in self.marked.items()}

    @cached_property
    def alpha(self) -> Floats | None:
        """The doubles of ``start``, along one axis."""
        return None if self.start is None else self.start.grid[0]

    @cached_property
    def attributes(self) -> dict[str, Constant]:
        """The matrices that expressions read after the dot. A renewal process has D0 too."""
        fired, *others = self.marked.values()
        for other in others:
            fired = calculate("a + b", a=fired, b=other)
        first = calculate("S - diag(rowsum(S) + rowsum(F))", S=self.silent, F=fired)
        if self.start is None:
            return {m: d for m, d in self.marked.items() if m} | {"D0": first, "D1": fired}
        renewals = calculate("outer(t, alpha)", t=fired, alpha=self.start)
        return {"alpha": self.start, "T": first, "t": fired, "D0": first, "D1": renewals}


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

    def number(self, key: str, valid: Callable[[float], bool], wanted: str) -> Constant:
        """A number that must be ``valid``, which ``wanted`` puts in words."""
        value = self.values[key].number()
        if not valid(value):
            raise self.values[key].error(f"is {value:.12g}", f"It must be {wanted}.")
        return self.values[key].constant()

    def positive(self, key: str) -> Constant:
        """A number that must be above 0."""
        return self.number(key, lambda value: value > 0, "above 0")

    def vector(self, key: str, size: int | None = None, positive: bool = False) -> Constant:
        """A row without negative entries, and of a given ``size`` if there is one."""
        expression = self.values[key]
        row = expression.vector()
        vector = row.grid[0]
        if len(vector) != size if size is not None else not 0 < len(vector) <= MAX_PHASES:
            wanted = f"1 to {MAX_PHASES}" if size is None else size
            raise expression.error(f"has {len(vector)} entries", f"It must have {wanted}.")
        if (bad := vector <= 0 if positive else vector < 0).any():
            at = int(bad.argmax())
            remedy = "It must be above 0." if positive else "It must be 0 or more."
            raise expression.error(f"has {vector[at]:.12g} as entry {at + 1}", remedy)
        return row

    def distribution(self, key: str, size: int) -> Constant:
        """A row of probabilities, scaled to sum to exactly 1."""
        row = self.vector(key, size)
        added = calculate("rowsum(p)", p=row)
        fault = self.values[key].error(f"sums to {added.grid.item():.12g}", "It must sum to 1.")
        allowed = partial(rounding_allowance, row.grid, self.values[key].origin.files)
        check_gaps(added.grid[0] - 1, row.grid.max(1), lambda _: fault, self.warn, allowed)
        return row if added.whole else calculate("p ./ added", p=row, added=added)

    def square(self, expression: Expression, size: int | None = None) -> Constant:
        """A matrix of rates. Without a ``size`` to match, its diagonal may be negative."""
        matrix = expression.constant().moved(np.asarray)
        rows, columns = matrix.grid.shape
        if rows != columns or rows != (size or rows) or not 0 < rows <= MAX_PHASES:
            wanted = f"{size} x {size}, like D0" if size else f"square, of size 1 to {MAX_PHASES}"
            raise expression.error(f"is {rows} x {columns}", f"It must be {wanted}.")
        negative = matrix.grid < 0
        for i, j in np.argwhere(negative if size else negative & ~np.eye(rows, dtype=np.bool_))[:1]:
            row, column = with_label(i, self.labels), with_label(j, self.labels)
            problem = f"has {matrix.grid[i, j]:.12g} in row {row}, column {column}"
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


def _off_diagonal(matrix: Constant) -> Constant:
    return matrix.without(np.eye(len(matrix.grid), dtype=np.bool_))


def _column(row: Constant) -> Constant:
    return row.moved(np.transpose)


def _first_phase(phases: int) -> Constant:
    return Constant(Matrix(np.eye(1, phases)))


def _series(rate: Constant, phases: int, alpha: Constant) -> Process:
    """Phases in a row, all with one rate."""
    rates = rate.moved(lambda data: np.repeat(data, phases, axis=1))
    onward = _ZERO if phases == 1 else calculate("diag(r, 1)", r=rates.moved(lambda d: d[:, 1:]))
    return Process(onward, {"": _column(rates.without(np.arange(phases) < phases - 1))}, alpha)


def _parallel(rates: Constant, alpha: Constant) -> Process:
    return Process(Constant(Matrix(np.zeros((rates.grid.size,) * 2))), {"": _column(rates)}, alpha)


def _erlang(keys: _Keys) -> Process:
    phases = keys.values["phases"].whole() if "phases" in keys.values else 1
    if not 1 <= phases <= MAX_PHASES:
        raise keys.values["phases"].error(f"is {phases:g}", f"It must be 1 to {MAX_PHASES}.")
    if "rate" in keys.values:
        rate = keys.positive("rate")
    else:
        rate = calculate("k / mean", k=phases, mean=keys.positive("mean"))
    return _series(rate, int(phases), _first_phase(int(phases)))


def _hyperexponential(keys: _Keys) -> Process:
    rates = keys.vector("rates", positive=True)
    return _parallel(rates, keys.distribution("probabilities", rates.grid.size))


def _coxian(keys: _Keys) -> Process:
    rates = keys.vector("rates", positive=True)
    onward = keys.vector("continue", rates.grid.size - 1)
    stop = calculate("1 - [p, 0]", p=onward)
    if (stop.grid < 0).any():
        problem = f"holds {onward.grid.max():.12g}"
        raise keys.values["continue"].error(problem, "A chance is at most 1.")
    moves = calculate("diag(r .* p, 1)", r=rates.moved(lambda data: data[:, :-1]), p=onward)
    completion = _column(calculate("r .* stop", r=rates, stop=stop))
    return Process(moves, {"": completion}, _first_phase(rates.grid.size))


def _balanced(mean: Constant, scv: Constant) -> tuple[Constant, Constant]:
    """Rates and weights of the two-phase hyperexponential whose phases have equal means."""
    twice = calculate("1 + sqrt((scv - 1) / (scv + 1))", scv=scv)
    weights = calculate("[twice / 2, 1 / ((scv + 1) * twice)]", twice=twice, scv=scv)
    return calculate("p * (2 / mean)", p=weights, mean=mean), weights


def _fitted(keys: _Keys) -> Process:
    mean = keys.positive("mean")
    scv = keys.number("scv", lambda v: v * MAX_PHASES >= 1, f"at least {1 / MAX_PHASES}")
    if (rough := scv.grid.item()) > 1:
        return _parallel(*_balanced(mean, scv))
    # A mixture of Erlang(k) and Erlang(k - 1) with one rate. The shorter one skips phase 1.
    k = int(np.ceil(1 / rough - WHOLE_TOLERANCE))
    alpha, skip = _first_phase(k), Constant(0.0)
    if k * rough > 1 + _ERLANG_SLACK:
        skip = calculate("(k * c - sqrt(k * (1 + c - k * c))) / (1 + c)", k=k, c=scv)
        alpha = calculate("[1 - skip, skip, zeros(k - 2)]", skip=skip, k=k)
    return _series(calculate("(k - skip) / mean", k=k, skip=skip, mean=mean), k, alpha)


def _is_computed(matrix: Constant, row: int) -> bool:
    """Whether a row holds a double of over 15 digits, as rounding in a program leaves them."""
    entries = matrix.moved(lambda data: data[[row]][:, matrix.grid[row] != 0])
    plain = (entries.rational - Constant(entries.value).rational).top == 0
    return any(float(f"{x:.15g}") != x for x in entries.grid[plain].tolist())


def _phase_type(keys: _Keys) -> Process:
    if "mean" in keys.values:
        return _fitted(keys)
    matrix = keys.square(keys.values["T"])
    completion = calculate("-rowsum(T)", T=matrix)
    exits = completion.grid[:, 0]
    keys.check_rows("T", matrix.grid, np.maximum(-exits, 0), "No row of T may sum to more than 0.")
    tiny = (exits > 0) & (exits <= 2 * np.finfo(float).eps * np.abs(matrix.grid).max(1))
    ends = found = exits > 0
    ends[tiny] = [not _is_computed(matrix, row) for row in np.flatnonzero(tiny).tolist()]
    completion, moves = completion.without(~ends[:, None]), _off_diagonal(matrix)
    while found.any():
        found = moves.grid[:, found].any(1) & ~ends
        ends = ends | found
    if not ends.all():
        remedy = "Each phase must lead to one whose row sums to less than 0."
        phase = with_label(int(ends.argmin()), keys.labels)
        raise keys.values["T"].error(f"never completes from phase {phase}", remedy)
    return Process(moves, {"": completion}, keys.distribution("alpha", len(exits)))


def _poisson(keys: _Keys) -> Process:
    rate = keys.number("rate", lambda value: value >= 0, "0 or more")
    return Process(_ZERO, {"": rate.moved(np.asarray)})


def _mmpp(keys: _Keys) -> Process:
    generator = keys.square(keys.values["Q"])
    keys.check_rows("Q", generator.grid, generator.grid.sum(1), "Each row of Q must sum to 0.")
    rates = keys.vector("rates", len(generator.grid))
    return Process(_off_diagonal(generator), {"": calculate("diag(r)", r=rates)})


def _map(keys: _Keys) -> Process:
    if "mean" in keys.values:
        scv = keys.number("scv", lambda value: value >= 1, "1 or more")
        rates, weights = _balanced(keys.positive("mean"), scv)
        least = -weights.grid[0, 1] / weights.grid[0, 0]
        decay = Constant(0.0)
        if "decay" in keys.values:
            decay = keys.number("decay", lambda v: least <= v < 1, f"from {least:.4g} to below 1")
        after = calculate("max(g * eye(2) + (1 - g) * [p; p], 0)", g=decay, p=weights)
        firing = calculate("diag(m) @ after", m=rates, after=after)
        return Process(Constant(Matrix(np.zeros((2, 2)))), {"": firing})
    silent = keys.square(keys.values["D0"])
    marks = keys.marks or {"": keys.values["D1"]}
    marked = {mark: keys.square(given, len(silent.grid)) for mark, given in marks.items()}
    rows = np.hstack([matrix.grid for matrix in (silent, *marked.values())])
    keys.check_rows("D0", rows, rows.sum(1), "Each row of D0 + D1 must sum to 0.", "plus D1 ")
    return Process(_off_diagonal(silent), marked)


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
