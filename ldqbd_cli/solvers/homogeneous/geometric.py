"""Sums over a level-independent tail, in closed form: pi(k + 1) = pi(k) R for its stages k."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Chain, Floats, Progress, silent
from ldqbd_cli.errors import TooLargeError
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, stuck
from ldqbd_cli.solvers.interface import Truncated
from ldqbd_cli.solvers.levelwise.bright_taylor import Span, join
from ldqbd_cli.solvers.levelwise.reduction import OWN, TIME, Sweep, empty_carry

_DOUBLINGS = 62


def positive_g(blocks: Blocks) -> Floats:
    """G by cyclic reduction without a subtraction, so that even its tiny entries are right."""
    span = Span(0.0, blocks.up, blocks.down, 0.0, blocks.local)
    for _ in range(_DOUBLINGS):
        span = join(span, span)[0]
        lost = span.rise.sum(1)
        if not np.isfinite(lost).all():
            break
        if (lost <= 1e-32 * blocks.up.sum(1)).all():
            return np.asarray(blocks.times(np.asarray(span.stay_low)) @ blocks.down)
    raise stuck()


@dataclass(frozen=True)
class Tail:
    """The stage of ``width`` levels that ends at ``level`` has these blocks, like all above it."""

    level: int
    width: int
    blocks: Blocks
    g: Floats
    damping: float = 0.0
    """Shrinks R by this share, to show what an error in R would do."""

    @cached_property
    def returns(self) -> Floats:
        return self.blocks.up @ self.g

    @cached_property
    def times(self) -> Floats:
        return self.blocks.times(self.returns)

    @cached_property
    def r(self) -> Floats:
        return self.blocks.up @ self.times * (1 - self.damping)

    @cached_property
    def _squares(self) -> list[Floats]:
        """R, R^2, R^4, ... until they vanish."""
        squares = [self.r]
        while not squares[-1].sum(1).max() < 1e-20:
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
        """About how many stages the tail's mass extends over."""
        mass = self.total(np.ones(len(self.r)))
        return float((self.total(mass) / mass).max())

    def carry(
        self, chain: Chain, degrees: Sequence[int] = (), magnitudes: Sequence[int] = ()
    ) -> Floats:
        """What the tail folds into the stage that ends at ``level``.

        Reward i is a polynomial of ``degrees[i]`` there. The ``magnitudes`` are summed roughly.
        """
        size, columns = len(self.r), [0, *degrees]
        carry = empty_carry(chain.slab(self.level + 1 - self.width, self.level))
        carry[:size, :size] = self.returns
        differences = self._differences(chain, columns)
        rough = [1 + column for column in magnitudes]
        differences[:, :, rough] = np.abs(differences[:, :, rough])
        # The sum over k of R^k C(k, j) is R^j (I - R)^-(j + 1).
        sums = np.zeros((size, len(columns)))
        for difference in differences[::-1]:
            sums = self.r @ self.total(difference + sums)
        carry[:size, size + 2 + TIME], carry[:size, size + 2 + OWN : -1] = sums[:, 0], sums[:, 1:]
        return carry

    def _differences(self, chain: Chain, degrees: Sequence[int]) -> Floats:
        """Of 1 and the rewards, from one stage to the next, by order, state and reward.

        They come from stages as far apart as the mass extends. Neighbours would cancel too much.
        """
        most, stride = max(degrees), round(self.spread)
        starts = (self.level + 1 + k * stride * self.width for k in range(most + 1))
        rewards = [chain.slab(start, start + self.width - 1).rewards.T for start in starts]
        samples = np.pad(rewards, ((0, 0), (0, 0), (1, 0)), constant_values=1)
        wide = np.array([np.diff(samples, order, axis=0)[0] for order in range(most + 1)])
        wide *= np.arange(most + 1)[:, None, None] <= np.array(degrees)
        return np.tensordot(_finer(most, stride), wide, 1)

    def extend(self, x: Floats, remainder: float, most: float) -> Floats:
        """The stages above one with weights x, up to the share ``remainder`` of their mass."""
        stages, beyond = (x @ self.r)[None], self.r @ self.total(np.ones(len(x)))
        power, remainder = self.r, remainder * float(x @ beyond)
        while stages[-1] @ beyond > remainder:
            if 2 * stages.size > most:
                raise TooLargeError(
                    f"the distribution extends over more than {len(stages):,} levels",
                    remedy="Raise --max-memory or --tol.",
                )
            stages, power = np.vstack([stages, stages @ power]), power @ power
        return stages[: int(np.argmax(stages @ beyond <= remainder)) + 1]

    def shape_above(self, x: Floats, stages: int) -> Floats:
        """A multiple of the weights that many stages above one with weights x."""
        power = self.r
        while stages:
            x = x @ power if stages % 2 else x
            x, power, stages = x / (x.max() or 1), power / (power.max() or 1), stages // 2
            power = power @ power if stages else power
        return x


def _finer(most: int, stride: int) -> Floats:
    """Entry (i, j) is difference i at 0, in steps of 1, of the polynomial C(k / stride, j)."""

    def binomial(k: int, j: int) -> Fraction:
        return math.prod(
            (Fraction(k, stride) - i for i in range(j)), start=Fraction(1)
        ) / math.factorial(j)

    orders = range(most + 1)
    values = np.array([[binomial(k, j) for j in orders] for k in orders], dtype=object)
    return np.array([np.diff(values, i, axis=0)[0] for i in orders], dtype=np.float64)


def geometric(
    chain: Chain,
    tail: Tail,
    degrees: Sequence[int],
    magnitudes: Sequence[int] = (),
    progress: Progress = silent,
) -> Truncated:
    """The expectations of the whole chain: the tail in closed form, and a sweep down from there."""
    with np.errstate(over="ignore", invalid="ignore"):
        carry = tail.carry(chain, degrees, magnitudes)
    sweep = Sweep.downward(chain, tail.level, tail.width, carry, (chain.first, 0), progress)
    sweep.advance(0)
    return sweep.close(chain.slab(chain.first, sweep.lowest(1) - 1), tail.level)
