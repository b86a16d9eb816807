"""Reads Python's dicts, lists, numbers and arrays as Nodes. A place is the path of keys."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.spec.formats.text import clean
from ldqbd_cli.spec.formulas import read_formula
from ldqbd_cli.spec.nodes import MAX_DEPTH, Node


def as_floats(value: Any) -> Floats:
    """A number, or a dense or sparse vector or matrix, as an array. Else raises ValueError."""
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biufO" or array.ndim > 2 or value is None:
        raise ValueError("this is not a number, a vector or a matrix of real numbers")
    return array.astype(np.float64, copy=False)


def read_python(value: object, path: str, depth: int = 0) -> Node:
    """The Node of a Python value, which messages call ``path``."""
    place = Place(path)
    if depth > MAX_DEPTH:
        raise InputError(f"this is nested over {MAX_DEPTH} deep", place, "Flatten it.")
    if value is None:
        return Node(None, place)
    if isinstance(value, str | os.PathLike):
        return Node(clean(str(value)), place)
    if isinstance(value, bool | np.bool_ | numbers.Integral):
        return Node(str(int(value)), place)
    if isinstance(value, numbers.Real):
        return Node(repr(float(value)), place)
    if isinstance(value, Mapping):
        table = {str(k): read_python(v, f"{path}[{k!r}]", depth + 1) for k, v in value.items()}
        return Node(table, place)
    if isinstance(value, list | tuple | range):
        return Node([read_python(v, f"{path}[{k}]", depth + 1) for k, v in enumerate(value)], place)
    try:
        array = as_floats(value)
    except (ValueError, TypeError):
        remedy = "Give a number, a text, a list, a dict, or an array of at most two dimensions."
        raise InputError(f"this {type(value).__name__} cannot be read", place, remedy) from None
    if array.ndim == 0:
        return read_python(float(array), path)
    return Node("an array", place, np.array(array, ndmin=2))


def read_value(value: object, path: str) -> Formula:
    """A new value for a parameter."""
    if isinstance(value, Formula):
        return value
    return read_formula(read_python(value, path), "the value", Path())
