"""Reads off the expressions from which level on a chain's blocks repeat. It samples nothing."""

import bisect
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ldqbd_cli.compiler.blocks.chain import BlockChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import half_lines, is_signed, is_unbounded, outward
from ldqbd_cli.expr.constants import fold
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.polynomial import MAX_DEGREE, has_unit_slope, polynomial, shift
from ldqbd_cli.expr.syntax import Call, Constant, Tree, names

__all__ = ["MAX_DEGREE", "HomogeneousRegion", "repeating_part"]


class HomogeneousRegion:
    """The model where its one unbounded variable is at ``start`` or further out."""

    def __init__(self, model: Model, variable: str, start: int) -> None:
        self._model, self.variable, self._start = model, variable, start
        self.sign = -1 if is_signed(model.hull[variable]) else 1
        """The direction in which the variable goes as the level rises."""
        self._box = model.hull | {variable: interval(*sorted((start, self.sign * np.inf)))}

    @property
    def level(self) -> int:
        """The level from which on every state lies in the region."""
        chain = self._model.chain
        if isinstance(chain, BlockChain):
            return self._start
        box = self._box | {self.variable: interval(self._start, self._start)}
        level = math.ceil(enclose(chain.space.level.tree, box).high)
        if self.sign < 0 and self._start < (top := self._model.hull[self.variable].high):
            box[self.variable] = interval(
                self._start + 1, top
            )  # the other side of 0 has levels too
            level = max(level, math.ceil(enclose(chain.space.level.tree, box).high) + 1)
        return level

    def degree(self, expression: Expression | str) -> int | None:
        """The degree as a polynomial in the variable, or None if it is not one.

        A text is a rate, as in ``observed``, and is constant where the blocks repeat.
        """
        if isinstance(expression, str):
            return 0
        found = polynomial(self._resolve(expression), self.variable)
        return found.degree if found else None

    def repeats(self) -> bool:
        """Whether the blocks are the same on all levels of the region."""
        chain = self._model.chain
        if isinstance(chain, BlockChain):
            last = chain.entries[-1]
            return self._start >= last.low and self._constant(list(last.blocks.values()))
        ranges = chain.space.ranges
        fixed = [*ranges.constraints, *(e for a in ranges.axes for e in (a.low, a.high))]
        fixed += [e for part in chain.parts.values() for e in (part.active, part.speed) if e]
        shifting = list[Expression]()
        for event in chain.rules:
            if event.when is None or self._resolve(event.when) != Constant(0.0):
                fixed += [e for e in (event.weight, event.when) if e]
                for name, update in event.update.items():
                    (shifting if name == self.variable else fixed).append(update)
        shifts = (has_unit_slope(self._resolve(e), self.variable) for e in shifting)
        level = polynomial(self._resolve(chain.space.level), self.variable)
        return bool(level and level.slope == self.sign) and self._constant(fixed) and all(shifts)

    def _constant(self, expressions: Sequence[Expression]) -> bool:
        return all(self.degree(expression) == 0 for expression in expressions)

    def _resolve(self, expression: Expression) -> Tree:
        phases = dict.fromkeys(expression.names, interval(0, np.inf))
        return self._simplify(expression.tree, phases | self._box)

    def _simplify(self, tree: Tree, box: Mapping[str, Interval]) -> Tree:
        """The tree with the branches taken that are certain in the region."""
        if not isinstance(tree, Call) or tree.foreign or self.variable not in names(tree):
            return tree
        arguments = [self._simplify(argument, box) for argument in tree.arguments]
        if tree.function == "abs" and enclose(arguments[0], box).low >= 0:
            return arguments[0]
        negated = tree.function == "abs" and enclose(arguments[0], box).high <= 0
        if self.sign < 0 and (negated or tree.function == "(-)"):
            return Call("-", (Constant(0.0), arguments[0]))  # a form whose slope can be read
        if tree.function in ("min", "max"):
            operator = "<=" if tree.function == "min" else ">="
            for beaten in list(arguments):
                rivals = (other for other in arguments if other is not beaten)
                if any(enclose(Call(operator, (other, beaten)), box).surely for other in rivals):
                    arguments = [other for other in arguments if other is not beaten]
            if len(arguments) == 1:
                return arguments[0]
        simpler = fold(tree.function, *arguments)
        if tree.function == "binomial":
            # Where a < k it is 0, which its polynomial is only at a = 0, 1, ..., k - 1.
            whole = shift(arguments[0], self.variable) is not None
            if enclose(arguments[0], box).low < (0 if whole else enclose(arguments[1], box).high):
                simpler = fold("if", fold(">=", *arguments), simpler, Constant(0.0))
        low, high = enclose(simpler, box)
        # A block that is constant keeps its tree, which alone tells its size.
        sized = isinstance(self._model.chain, BlockChain) and not FUNCTIONS[tree.function].condition
        decided = low == high and not sized and isinstance(simpler, Call)
        return Constant(float(low)) if decided else simpler


def repeating_part(
    model: Model, polynomials: Sequence[Expression | str] = ()
) -> HomogeneousRegion | None:
    """The largest region with repeating blocks and these ``polynomials``, or None."""
    chain = model.chain
    unbounded = [name for name, ends in model.hull.items() if is_unbounded(ends)]
    starts = set(model.breakpoints.levels)
    if not isinstance(chain, BlockChain):
        starts = {half_lines(model.hull[name])[0].start for name in unbounded}
    variable, *others = ["n"] if isinstance(chain, BlockChain) else unbounded or [""]
    if chain.last is not None or others or len(lines := outward(model.hull[variable])) != 1:
        return None

    def serves(start: int) -> bool:
        beyond = HomogeneousRegion(model, variable, start)
        return beyond.repeats() and all(beyond.degree(item) is not None for item in polynomials)

    line = lines[0]
    starts |= {at for at in model.breakpoints.values.get(variable, ()) if line.distance(at) >= 0}
    ordered = sorted(starts, key=line.distance)
    first = bisect.bisect_left(ordered, True, key=serves)
    return HomogeneousRegion(model, variable, ordered[first]) if first < len(ordered) else None
