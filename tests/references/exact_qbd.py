"""The matrices of a QBD in 400 bits, and a check of printed digits, without the package."""

import re
from decimal import Decimal

import numpy as np
from flint import acb_mat, arb, arb_mat, ctx

BITS = 400


def _exact(block):
    """The decimals that a spec shows for these floats."""
    return arb_mat([[arb(repr(x)) for x in row] for row in block.tolist()]).mid()


def _generator(*blocks):
    """Down, local with its diagonal, and up."""
    down, local, up = map(_exact, blocks)
    for i in range(local.nrows()):
        local[i, i] = 0
        local[i, i] = -sum(sum(b.tolist()[i]) for b in (down, local, up))
    return down, local, up


def _inverse(matrix):
    size = matrix.nrows()
    return matrix.solve(arb_mat(np.eye(size).tolist()), algorithm="approx").mid()


def _floats(**matrices):
    """What is below 1e-100 is the rounding of a 0."""
    arrays = {n: np.array(m.tolist(), dtype=float) for n, m in matrices.items()}
    return {name: a * (np.abs(a) > 1e-100) for name, a in arrays.items()}


def repeating(*blocks):
    """R, G, U and the decay rate, by logarithmic reduction and the eigenvalues of R."""
    with ctx.workprec(BITS):
        down, local, up = _generator(*blocks)
        one = arb_mat(np.eye(up.nrows()).tolist())
        fall, rise = (_inverse(-local) * b for b in (down, up))
        g, climbed = fall, rise
        for _ in range(100):
            if max(abs(float(x)) for x in climbed.entries()) < 1e-105:
                break
            stay = _inverse(one - fall * rise - rise * fall)
            fall, rise = (stay * fall * fall).mid(), (stay * rise * rise).mid()
            g, climbed = g + climbed * fall, (climbed * rise).mid()
        u = local + up * g
        r = up * _inverse(-u)
        decay = max(float(abs(z).mid()) for z in acb_mat(r).eig(algorithm="approx"))
        return _floats(R=r, G=g, U=u) | {"decay": decay * (decay > 1e-15)}


def of_level(blocks_at, level, top):
    """R, G and U of a level above 0, by the continued fraction from R(top) = 0."""
    with ctx.workprec(BITS):
        down, u, up = _generator(*blocks_at(top))
        for n in range(top - 1, level - 1, -1):
            times, above = _inverse(-u), down
            down, local, up = _generator(*blocks_at(n))
            r = up * times
            u = (local + r * above).mid()
        g = _inverse(-u) * down
        return _floats(R=r, G=g, U=u)


def tables(text):
    """The rows of each table, as cells, with the header first. Columns are 3 spaces apart."""
    found = []
    for part in text.split("\n\n")[1:]:
        header, _, *rows = part.rstrip("\n").split("\n")
        found.append([re.split(r" {3,}", row.rstrip("\u2588 ")) for row in (header, *rows)])
    return found


def right(text, truth, digits=1):
    """Whether a cell is a true limit, or is within a unit of its last place.

    A number that has dropped its trailing zeros may be held to more ``digits``.
    """
    if text == "unsettled" or text.startswith("<"):
        return text == "unsettled" or abs(truth) < float(text[1:])
    if not (value := Decimal(text)):
        return truth == 0
    place = min(value.as_tuple().exponent, value.adjusted() + 1 - digits)
    return abs(value - Decimal(float(truth))) <= Decimal(10) ** place
