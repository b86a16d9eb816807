"""The report of ``solve``."""

import itertools
from collections.abc import Iterator, Mapping

from ldqbd_cli.analysis.estimate import Estimate
from ldqbd_cli.analysis.solve import Solution
from ldqbd_cli.report.digits import small, truncated_text, value_text
from ldqbd_cli.report.document import Cell, Report, Table, envelope, finite, model_keys

ROUTES = {"loop": "loop over levels", "blocked": "blocked elimination", "sparse": "ILU, BiCGStab"}


def solution_report(solution: Solution) -> Report:
    return Report(
        title=solution.model.spec.name,
        tables=[table for table in _tables(solution) if table.rows],
        records=list(_records(solution)),
        data=_data(solution),
        warnings=solution.warnings,
        failure=solution.failure,
    )


def _number(solution: Solution, estimate: Estimate) -> float | None:
    if not solution.trusted(estimate):
        return None
    return 0.0 if estimate.zero else estimate.value


def _groups(solution: Solution) -> dict[str, Mapping[str, Estimate]]:
    quantities = solution.quantities
    return {"reward": quantities.rewards, "measure": quantities.measures, "rate": quantities.rates}


def _accuracy(solution: Solution) -> dict[str, float]:
    return {
        "estimated_error": solution.estimated_error,
        "top_level_probability": solution.top_probability,
        "residual": solution.residual,
    }


def _data(solution: Solution) -> dict[str, object]:
    def numbers(estimates: Mapping[str, Estimate]) -> dict[str, object]:
        return {name: _number(solution, estimate) for name, estimate in estimates.items()}

    data = envelope(solution.status, solution.warnings, solution.failure)
    data |= model_keys(solution.model, solution.plan.method, solution.level)
    data["route"] = solution.plan.route
    data |= {f"{kind}s": numbers(group) for kind, group in _groups(solution).items()}
    data["moments"] = {
        name: numbers(moments.named())
        | {
            "raw": [_number(solution, estimate) for estimate in moments.raw],
            "cumulants": [_number(solution, estimate) for estimate in moments.cumulants],
        }
        for name, moments in solution.quantities.moments.items()
    }
    data["accuracy"] = {key: finite(value) for key, value in _accuracy(solution).items()}
    return data


def _records(solution: Solution) -> Iterator[list[Cell]]:
    def record(kind: str, name: str, estimate: Estimate) -> list[Cell]:
        value = _number(solution, estimate)
        return [kind, name, value, None if value is None else finite(estimate.error)]

    yield ["kind", "name", "value", "error"]
    for kind, group in _groups(solution).items():
        yield from (record(kind, name, estimate) for name, estimate in group.items())
    for name, moments in solution.quantities.moments.items():
        yield from (record(kind, name, estimate) for kind, estimate in moments.named().items())
        for kind, series in (("raw", moments.raw), ("cumulant", moments.cumulants)):
            yield from (record(f"{kind}_{k}", name, e) for k, e in enumerate(series, 1))
    yield ["accuracy", "N", solution.level, None]
    yield from (["accuracy", key, finite(v), None] for key, v in _accuracy(solution).items())


def _tables(solution: Solution) -> Iterator[Table]:
    # A low --N supports few digits of the model, so the truncated chain's value gets a column.
    extra = [f"at N = {solution.level}"] if solution.status == "truncated" else []

    def cells(estimate: Estimate) -> list[str]:
        text = value_text(estimate)
        if not extra and not solution.trusted(estimate) and text != "undefined":
            text = "unsettled"
        return [text, *(truncated_text(estimate) for _ in extra)]

    def table(kind: str, group: Mapping[str, Estimate], unit: str = "value") -> Table:
        return Table([kind, unit, *extra], [[name, *cells(e)] for name, e in group.items()])

    yield table("reward", solution.quantities.rewards)
    yield table("measure", solution.quantities.measures)
    yield table("event", solution.quantities.rates, "rate")
    variables = list(solution.quantities.moments.items())
    together = 2 if extra else 3  # what fits in 80 columns
    for start in range(0, len(variables), together):
        header, rows = ["statistic"], dict[str, list[str]]()
        for name, moments in variables[start : start + together]:
            header += [name, *extra]
            for label, estimate in itertools.chain(
                ((key.replace("_", " "), e) for key, e in moments.named().items()),
                ((f"moment {k}", e) for k, e in enumerate(moments.raw, 1) if k > 1),
                ((f"cumulant {k}", e) for k, e in enumerate(moments.cumulants, 1) if k > 2),
            ):
                rows.setdefault(label, [label]).extend(cells(estimate))
        yield Table(header, list(rows.values()))
    yield Table(
        ["accuracy", "value"],
        [
            ["method", f"{solution.plan.method} ({ROUTES[solution.plan.route]})"],
            ["truncation level N", "none" if solution.level is None else str(solution.level)],
            ["estimated relative error", small(solution.estimated_error)],
            ["top-level probability", small(solution.top_probability)],
            ["residual", small(solution.residual)],
        ],
        numeric=False,
    )
