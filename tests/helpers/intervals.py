"""Reads an interval in the JSON of ``bounds``, where null stands for an infinite end."""

import math


def ends(bound):
    lower, upper = bound["lower"], bound["upper"]
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def holds(bound, value):
    lower, upper = ends(bound)
    return lower <= value <= upper


def width(bound):
    lower, upper = ends(bound)
    return upper - lower
