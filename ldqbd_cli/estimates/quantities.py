"""The kinds of quantity that are reported. ``solve``, ``bounds`` and ``sweep`` all read them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import rate_name
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.moments import Moments

_Column = TypeVar("_Column")
_Value = TypeVar("_Value")


class Kind(NamedTuple):
    """A kind of quantity. Its ``name`` stands in CSV, and with an s as a key in JSON."""

    name: str
    formulas: Callable[[Model], Mapping[str, Expression | str]]
    """Each of a model's quantities, as the name of a column or as an expression of columns."""
    label: str
    """The pattern for one of them in a message."""
    header: tuple[str, str]
    """The heads of the names and of the values in a table."""
    column: str = "{}"
    """The pattern for one of them in ``--show`` and ``result[name]``."""
    essential: bool = True
    """Whether it must meet the tolerance."""


REWARD = Kind(
    "reward", lambda m: {n: n for n in m.outputs.rewards}, "reward '{}'", ("reward", "value")
)
MEASURE = Kind("measure", lambda m: m.outputs.measures, "measure '{}'", ("measure", "value"))
RATE = Kind(
    "rate",
    lambda m: {name: rate_name(name) for name in m.spec.events},
    "the rate of '{}'",
    ("event", "rate"),
    column=rate_name("{}"),
    essential=False,
)
KINDS = (REWARD, MEASURE, RATE)

STATISTICS = ("mean", "variance")
"""What every command gives for the variables under ``moments``. The first is essential."""


def derive_groups(
    model: Model,
    columns: Sequence[_Column],
    derive: Callable[[Expression | str, dict[str, _Column]], _Value],
) -> dict[Kind, dict[str, _Value]]:
    """The quantities of each kind, from the ``columns`` of what the model observes."""
    names = [*model.outputs.rewards, *map(rate_name, model.outputs.rates)]
    known = dict(zip(names, columns, strict=False))
    return {k: {name: derive(f, known) for name, f in k.formulas(model).items()} for k in KINDS}


@dataclass(frozen=True)
class Quantities(Generic[_Value]):
    """A value, such as an estimate or an interval, for everything that a model reports."""

    groups: dict[Kind, dict[str, _Value]]
    statistics: dict[str, dict[str, _Value]]
    """By variable, and then by the names in STATISTICS."""

    def statistic(self, key: str) -> dict[str, _Value]:
        """One of the STATISTICS, by variable."""
        return {name: own[key] for name, own in self.statistics.items()}

    def labelled(self, essential: bool) -> dict[str, _Value]:
        """Those that must meet the tolerance, or the others, under the names that messages use."""
        groups = [(kind, g) for kind, g in self.groups.items() if kind.essential == essential]
        key = STATISTICS[not essential]
        found = {kind.label.format(n): value for kind, g in groups for n, value in g.items()}
        return found | {
            f"the {key} of '{name}'": value for name, value in self.statistic(key).items()
        }

    def columns(self) -> dict[str, _Value]:
        """All of them, under names such as ``L``, ``rate(serve)`` and ``mean(n)``."""
        found = {
            k.column.format(n): v for k, group in self.groups.items() for n, v in group.items()
        }
        return found | {
            f"{k}({n})": v for n, own in self.statistics.items() for k, v in own.items()
        }


@dataclass(frozen=True)
class Estimates(Quantities[Estimate]):
    """The quantities with their errors, and the higher moments too."""

    moments: dict[str, Moments]

    def every(self) -> list[Estimate]:
        """All the estimates."""
        found = [estimate for group in self.groups.values() for estimate in group.values()]
        return found + [estimate for each in self.moments.values() for estimate in each.all()]


def column_names(model: Model) -> list[str]:
    """The keys that ``Quantities.columns`` has for a model."""
    groups = {kind: dict.fromkeys(kind.formulas(model)) for kind in KINDS}
    return list(
        Quantities(groups, {n: dict.fromkeys(STATISTICS) for n in model.outputs.moments}).columns()
    )
