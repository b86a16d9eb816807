"""G of an M/G/1-type chain and R of a GI/M/1-type chain, for few phases and many blocks."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy.linalg import schur

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.homogeneous.qbd import IterationCapError

CAP = 100
"""The most steps of Newton's method."""


def solve_g(blocks: Floats, fixed: Floats | None, cap: int = CAP) -> Floats:
    """The least G >= 0 with G = sum of blocks[i] G^i, by Newton's method.

    If G is known to leave a vector ``fixed``, the last steps shift that eigenvalue to 0.
    """
    g = _newton(blocks, np.zeros_like(blocks[0]), 1e-15 if fixed is None else 1e-2, cap)
    if fixed is None:
        return g
    u = fixed / (fixed @ fixed)
    later = np.cumsum((blocks @ fixed)[::-1], axis=0)[::-1]
    moved = np.concatenate([[-blocks[0] @ fixed], later[2:], np.zeros((1, len(u)))])
    rest = _newton(blocks + moved[:, :, None] * u, g - np.outer(g @ fixed, u), 1e-15, cap)
    return np.asarray(rest + np.outer(fixed, u))


def _newton(blocks: Floats, g: Floats, accuracy: float, cap: int) -> Floats:
    size, before = len(g), np.inf
    for _ in range(cap):
        # The derivative takes X to the sum of partial[j + 1] X G^j.
        partial = blocks.copy()
        for i in range(len(blocks) - 2, -1, -1):
            partial[i] += partial[i + 1] @ g

        def solver(powers: Any, partial: Floats = partial) -> Callable[[Any], Any]:
            matrix = np.eye(size) - np.tensordot(powers, partial[1:], 1)
            return lambda right: np.linalg.solve(matrix, right)

        wide = partial[1:].transpose(1, 0, 2).reshape(size, -1)
        residual = partial[0] - g
        step = by_columns(g, len(blocks) - 1, solver, lambda y, w=wide: w @ y.T.ravel(), residual)
        g, change = g + step, float(np.abs(step).max())
        if change**2 < accuracy * 1e-3 or change < accuracy or before < change < 1e-9:
            return g
        before = change
    raise IterationCapError("Newton's method", cap)


def by_columns(
    g: Floats,
    terms: int,
    solver: Callable[[Any], Callable[[Any], Any]],
    apply: Callable[..., Any],
    right: Floats,
) -> Floats:
    """The X with C X - sum of B[j] X G^j = ``right``, column by column in the Schur basis of G.

    ``solver`` takes the first ``terms`` powers of a number z, and solves with C - sum of z^j B[j].
    ``apply`` takes vectors y[j] as columns, and gives the sum of B[j] y[j].
    """
    triangle: Any
    basis: Any
    triangle, basis = schur(g)
    if np.tril(triangle, -1).any():
        triangle, basis = schur(g, "complex")
    powers = np.eye(len(g), dtype=triangle.dtype)[None]
    while len(powers) < terms:
        powers = np.concatenate([powers, powers[: terms - len(powers)] @ (powers[-1] @ triangle)])
    y = right @ basis
    for k in range(len(g)):
        y[:, k] = solver(powers[:, k, k])(y[:, k] + apply(y[:, :k] @ powers[:, :k, k].T))
    return np.asarray((y @ basis.conj().T).real)


def solve_r(blocks: Floats, dual: Literal["bright", "ramaswami"], cap: int = CAP) -> Floats:
    """The least R >= 0 with R = sum of R^i blocks[i], from the G of the chain reversed in time.

    Ramaswami's dual reverses it under the stationary distribution of the phases, and is transient.
    Bright's takes the decay rate into account. It is recurrent, and its late blocks are negligible.
    """
    decay = _decay(blocks) if dual == "bright" else 1.0
    tilted = blocks * decay ** np.arange(-1.0, len(blocks) - 1)[:, None, None]
    w = np.abs(_perron(tilted.sum(0))[1])
    scale = np.where(w > 1e-12 * w.max(), w, w.max())
    mirrored = tilted.transpose(0, 2, 1) * scale / scale[:, None]
    mirrored = mirrored[: max(np.flatnonzero(mirrored.max((1, 2)) > 1e-19)[-1] + 1, 3)]
    g = solve_g(mirrored, w / scale if dual == "bright" else None, cap)
    return np.asarray(decay * (g * scale[:, None] / scale).T)


def _perron(matrix: Floats) -> tuple[float, Floats]:
    """The spectral radius of a non-negative matrix, and its left eigenvector."""
    values, vectors = np.linalg.eig(matrix.T)
    largest = values.real.argmax()
    return float(values[largest].real), vectors[:, largest].real


def _decay(blocks: Floats) -> float:
    """The z in (0, 1) at which the sum of z^i blocks[i] has the spectral radius z.

    That radius is convex in z, so Newton's method climbs to it from 0.
    """
    exponents, z = np.arange(len(blocks)), 0.0
    for _ in range(CAP):
        radius = _perron(np.tensordot(z**exponents, blocks, 1))[0]
        nudge = 1e-7 * (1 - z)
        slope = (_perron(np.tensordot((z + nudge) ** exponents, blocks, 1))[0] - radius) / nudge
        step = (radius - z) / (1 - slope) if slope < 1 else radius - z
        if abs(radius - z) <= 4e-16 * z:
            break
        z = min(max(z + step, z / 2), (1 + z) / 2)
    return max(z, 1e-100)
