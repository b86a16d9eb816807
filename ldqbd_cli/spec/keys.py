"""The keys of a spec, each with the form of its value and its meaning.

The readers accept these keys and no others, and the JSON Schema is made from them.
"""

from typing import NamedTuple


class Key(NamedTuple):
    """What one key of a spec takes and means."""

    form: str
    """A definition in ``schema``. A ``{}`` or a ``[]`` after it asks for a table or a list."""
    meaning: str
    words: tuple[str, ...] = ()
    """All its values, if they are words."""


SPEC = {
    "state": Key("variable{}", "Each state variable's range, such as 0..inf, or its labels"),
    "events": Key("event{}", "The transitions"),
    "rewards": Key("expression{}", "Expressions of the state, whose stationary means are reported"),
    "name": Key("text", "The default is the file's name"),
    "description": Key("text", "Free text"),
    "time": Key("text", "The default is continuous", ("continuous", "discrete")),
    "parameters": Key("value{}", "Numbers, vectors and matrices, which --set can replace"),
    "constraints": Key("expression[]", "Conditions that every state satisfies"),
    "initial": Key("expression{}", "The values that the state variables start with"),
    "define": Key("value{}", "Named expressions of the state"),
    "level": Key("expression", "The default is the sum of the unbounded variables"),
    "components": Key("component{}", "Arrival processes and phase-type times"),
    "blocks": Key("entry[]", "The block form, in place of state and events"),
    "diagonal": Key("text", "With auto, the diagonal of local is filled in", ("auto", "given")),
    "measures": Key("expression{}", "Expressions of parameters, rewards, measures and rate(...)"),
    "moments": Key("expression[]", "The variables whose moments and cumulants are reported"),
    "drift": Key("expression[]", "Drift functions for bounds"),
    "solver": Key("solver", "Defaults for the options of the command line"),
    "expect": Key("expect", "Known values of rewards and measures, for regress"),
}
EVENT_FORM = ("state", "events", "constraints", "level")
"""These do not go with ``blocks``. Without it, the first two are needed."""

SOLVER = (
    *("tol", "N", "K", "order", "top", "method", "memory", "dual"),
    *("max-level", "max-memory", "format", "quiet"),
)

EVENT = {
    "rate": Key("expression", "An exponential rate"),
    "trigger": Key("text", "The component, or component.mark, whose firing is this event"),
    "probability": Key("expression", "The share of the trigger, or the chance in one step"),
    "when": Key("expression", "A condition"),
    "update": Key("text[]", "Assignments such as n += 1, with ; between them"),
}
TIMINGS = (("rate",), ("trigger",), ("trigger", "probability"))
DISCRETE_TIMINGS = (("probability",),)
"""The sets of keys that make an event happen."""

ENTRY = {
    "levels": Key("expression", "A level, or a range such as 1..inf"),
    "down": Key("value", "The block to level n - 1"),
    "local": Key("value", "The block within level n"),
    "up": Key("value", "The block to level n + 1"),
}

RUN = {
    "values": Key("expression{}", "The expected rewards and measures"),
    "set": Key("value{}", "Other values for parameters"),
    "N": Key("expression", "The truncation level"),
    "rtol": Key("expression", "The default is 1e-8"),
    "atol": Key("expression", "The default is 0"),
}

MATRIX_FILE = {
    "file": Key("text", "A file with a matrix, relative to the spec"),
    "variable": Key("text", "The matrix within a MATLAB, Octave or .npz file"),
    "sheet": Key("text", "The sheet of a workbook"),
    "cells": Key("text", "The part of the sheet, such as B2:D4"),
    "header": Key("switch", "Whether the first row labels the columns"),
    "row_labels": Key("switch", "Whether the first column labels the rows"),
    "decimal": Key("text", "The decimal mark; the other groups thousands", ("point", "comma")),
    "match": Key("text", "How columns are matched to rows", ("label", "position")),
    "transpose": Key("switch", "Whether rows and columns are exchanged after reading"),
}
SWITCH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
"""The values of a key of the form ``switch``. Python's True and False arrive as 1 and 0."""

COMPONENT_FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "exponential": (("rate",), ("mean",)),
    "erlang": (("phases", "rate"), ("phases", "mean")),
    "hyperexponential": (("probabilities", "rates"),),
    "coxian": (("rates", "continue"),),
    "ph": (("alpha", "T"), ("mean", "scv")),
    "poisson": (("rate",),),
    "mmpp": (("Q", "rates"),),
    "map": (("D0", "D1"), ("mean", "scv"), ("mean", "scv", "decay")),
}
"""The sets of keys that define a component of each type."""
MAP_TYPES = ("poisson", "mmpp", "map")
"""These have no ``active``."""
COMPONENT = {
    "type": Key("text", "The kind of component", tuple(COMPONENT_FORMS)),
    "active": Key("expression", "How many copies run; the default is 1"),
    "speed": Key("expression", "A factor on all its rates; the default is 1"),
}
