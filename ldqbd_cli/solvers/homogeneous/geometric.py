"""Closed-form sums over a matrix-geometric tail, where pi(k + 1) = pi(k) R for superlevels k."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import SMALLEST, Chain, Flags, Floats, Progress, silent
from ldqbd_cli.errors import NotConvergedError, TooLargeError
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, stuck
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.solvers.levelwise.bright_taylor import Span, join
from ldqbd_cli.solvers.levelwise.horner import sweep_down
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import OWN, TIME, empty_update
from ldqbd_cli.solvers.linalg.watch import least_positive

_DOUBLINGS = 62
"""The most doublings. A chain that has not come down within 2^62 superlevels counts as stuck."""
_HIGHEST = 2**48
"""No chain has states on this level or above it."""
_NOTHING = 1e-300
"""A chance so small that what it would add underflows."""


class EndlessTailError(NotConvergedError):
    """A tail that extends beyond all levels that can be built, so that no truncation helps."""


def positive_g(blocks: Blocks, missing: float = 1e-32) -> Floats:
    """The matrix G, by cyclic reduction without subtraction, so that tiny entries are right too.

    It leaves out excursions whose chance is at most ``missing``, and too small to change an entry.
    """
    span = Span(0.0, blocks.up, blocks.down, 0.0, blocks.local)
    for _ in range(_DOUBLINGS):
        span = join(span, span)[0]
        lost = span.rise.sum(1)
        if not np.isfinite(lost).all():
            break
        if (lost <= missing * blocks.up.sum(1)).all():
            g = np.asarray(blocks.times(np.asarray(span.stay_low)) @ blocks.down)
            missing = max(0 if _unseen(blocks, g).any() else 1e-17 * least_positive(g), _NOTHING)
            if (lost <= missing * blocks.up.sum(1)).all():
                return g
    raise stuck()


def _unseen(blocks: Blocks, g: Floats) -> Flags:
    """The entries of G that are 0, although its equation and the other entries say they are not."""
    if g[:, blocks.down.any(0)].all():
        return np.zeros(g.shape, dtype=np.bool_)
    down, local, up, seen = map(np.sign, (blocks.down, blocks.local, blocks.up, g))
    return np.asarray((down + (local + up @ seen) @ seen > 0) & (g == 0))


@dataclass(frozen=True)
class Tail:
    """The level-independent part of a chain, with its matrices G and R.

    The superlevel of ``width`` levels that ends at ``level`` has these blocks, like all above it.
    """

    level: int
    width: int
    blocks: Blocks
    g: Floats
    damping: float = 0.0
    """The share by which R is shrunk, to show what an error in R would do."""
    thorough: bool = True
    """Whether G is right in its tiny entries, so that all that follows from it should be too."""

    @cached_property
    def returns(self) -> Floats:
        """The rates up G of going up and coming back, by the phase of the return."""
        return self.blocks.up @ self.g

    @cached_property
    def times(self) -> Floats:
        """The expected times (-U)^-1 in a superlevel's phases, until the chain goes below it."""
        return self.blocks.times(self.returns)

    @cached_property
    def r(self) -> Floats:
        """The rate matrix R = up (-U)^-1."""
        return self.blocks.up @ self.times * (1 - self.damping)

    @cached_property
    def _squares(self) -> list[Floats]:
        """R, R^2, R^4, ... until they vanish."""
        squares, least = [self.r], math.sqrt(_NOTHING) if self.thorough else 1e-20
        while not squares[-1].sum(1).max() < least:
            if len(squares) > _DOUBLINGS or not squares[-1].max() < 1e100:
                raise stuck()
            squares.append(squares[-1] @ squares[-1])
        return squares

    def total(self, vectors: Floats) -> Floats:
        """(I - R)^-1 times some columns, as the product of the factors I + R^(2^k)."""
        down, up = self.blocks.down, self.blocks.up
        if down.size == 1 and up[0, 0] < down[0, 0]:  # 1 - R would cancel near load 1
            return np.asarray(vectors * (down / (down - up + up * self.damping))[0, 0])
        for square in self._squares:
            vectors = vectors + square @ vectors
        return vectors

    @cached_property
    def spread(self) -> float:
        """About how many superlevels the tail's mass extends over."""
        mass = self.total(np.ones(len(self.r)))
        return float((self.total(mass) / mass).max())

    def schur_update(
        self, chain: Chain, degrees: Sequence[int] = (), magnitudes: Sequence[int] = ()
    ) -> Floats:
        """The Schur update that the tail folds into the superlevel that ends at ``level``.

        Reward i is a polynomial of ``degrees[i]`` there. The ``magnitudes`` are summed roughly.
        """
        size, columns = len(self.r), [0, *degrees]
        update = empty_update(chain.rows(self.level + 1 - self.width, self.level))
        update[:size, :size] = self.returns
        if self.thorough:  # a return that has underflowed is still a way from phase to phase
            ways = self.g.copy()
            while (unseen := _unseen(self.blocks, ways)).any():
                ways[unseen] = 1
            possible = np.sign(self.blocks.up) @ np.sign(ways) > 0
            update[:size, :size][possible & (self.returns == 0)] = SMALLEST
        differences = self._differences(chain, columns)
        rough = [1 + column for column in magnitudes]
        differences[:, :, rough] = np.abs(differences[:, :, rough])
        # The sum over k of R^k C(k, j) is R^j (I - R)^-(j + 1).
        sums = np.zeros((size, len(columns)))
        for difference in differences[::-1]:
            sums = self.r @ self.total(difference + sums)
        update[:size, size + 2 + TIME], update[:size, size + 2 + OWN : -1] = sums[:, 0], sums[:, 1:]
        return update

    def _differences(self, chain: Chain, degrees: Sequence[int]) -> Floats:
        """The differences of 1 and the rewards over superlevels, by order, state and reward.

        They come from superlevels as far apart as the mass extends. Neighbours would cancel too
        much.
        """
        most, stride = max(degrees), round(self.spread)
        if self.level + (most * stride + 1) * self.width >= _HIGHEST:
            raise EndlessTailError(
                f"the tail extends over about {stride * self.width:.1g} levels",
                remedy="That is too far to sum. Lower the load, or shorten the overloads.",
            )
        starts = (self.level + 1 + k * stride * self.width for k in range(most + 1))
        rewards = [chain.rows(start, start + self.width - 1).rewards.T for start in starts]
        samples = np.pad(rewards, ((0, 0), (0, 0), (1, 0)), constant_values=1)
        wide = np.array([np.diff(samples, order, axis=0)[0] for order in range(most + 1)])
        wide *= np.arange(most + 1)[:, None, None] <= np.array(degrees)
        return np.tensordot(_finer(most, stride), wide, 1)

    def extend(self, x: Floats, remainder: float, most: float) -> Floats:
        """The weights x R, x R^2, ... as rows, until only the share ``remainder`` of them is left.

        It raises TooLargeError if they would take more than ``most`` numbers.
        """
        superlevels, beyond = (x @ self.r)[None], self.r @ self.total(np.ones(len(x)))
        power, remainder = self.r, remainder * float(x @ beyond)
        while superlevels[-1] @ beyond > remainder:
            if 2 * superlevels.size > most:
                raise TooLargeError(
                    f"the distribution extends over more than {len(superlevels):,} levels",
                    remedy="Raise --max-memory or --tol.",
                )
            superlevels, power = np.vstack([superlevels, superlevels @ power]), power @ power
        return superlevels[: int(np.argmax(superlevels @ beyond <= remainder)) + 1]

    def shape_above(self, x: Floats, superlevels: int) -> Floats:
        """A multiple of x R^``superlevels``, scaled so that it does not underflow."""
        power = self.r
        while superlevels:
            x = x @ power if superlevels % 2 else x
            x, power, superlevels = x / (x.max() or 1), power / (power.max() or 1), superlevels // 2
            power = power @ power if superlevels else power
        return x


def _finer(most: int, stride: int) -> Floats:
    """Entry (i, j) is difference i at 0, in steps of 1, of the polynomial C(k / stride, j)."""

    def binomial(k: int, j: int) -> Fraction:
        factors = (Fraction(k, stride) - i for i in range(j))
        return math.prod(factors, start=Fraction(1)) / math.factorial(j)

    orders = range(most + 1)
    values = np.array([[binomial(k, j) for j in orders] for k in orders], dtype=object)
    return np.array([np.diff(values, i, axis=0)[0] for i in orders], dtype=np.float64)


def geometric(
    chain: Chain,
    tail: Tail,
    degrees: Sequence[int],
    magnitudes: Sequence[int] = (),
    progress: Progress = silent,
) -> Expectations:
    """The expectations of the whole chain: the tail in closed form, and a sweep down from there."""
    with np.errstate(over="ignore", invalid="ignore"):
        update = tail.schur_update(chain, degrees, magnitudes)
    return sweep_down(Levels(chain, tail.level, tail.width, update, (chain.first, 0), progress))
