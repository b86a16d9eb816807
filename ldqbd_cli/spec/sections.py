"""Reads the entries of the sections that have keys of their own."""

import math
from contextlib import suppress
from pathlib import Path

from ldqbd_cli.errors import InputError, brief
from ldqbd_cli.expr.parser import parse_range, parse_update
from ldqbd_cli.expr.syntax import Formula, Name
from ldqbd_cli.spec import keys
from ldqbd_cli.spec.formulas import read_formula, read_formulas, require_name
from ldqbd_cli.spec.model import BlockEntry, Component, Event, ExpectedRun, Variable
from ldqbd_cli.spec.nodes import Node


def read_variable(name: str, node: Node) -> Variable:
    """One entry of ``state``: a range, or a list of labels or of whole numbers."""
    require_name(name, node, "state variable")
    what = f"state variable '{name}'"
    wanted = "a range such as 0..inf or 0..c, or a list of labels such as [off, on]"
    if not isinstance(node.value, list):
        low, high = parse_range(node.text(what, wanted), node.place)
        if high is None:
            raise node.wrong(what, wanted)
        return Variable(name, node.place, low, high)
    labels = tuple(item.text(f"a label of {what}", "a name") for item in node.value)
    if not labels or len(set(labels)) < len(labels):
        raise InputError(f"{what} has no labels or repeats one", node.place, "List each once.")
    if not all(is_whole(label) for label in labels):
        for label in labels:
            require_name(label, node, "label")
    return Variable(name, node.place, labels=labels)


def read_initial(node: Node) -> dict[str, Formula]:
    """The values under ``initial``."""
    table = node.table("'initial'", "a table of state variables and values, such as {n: 0}")
    return {
        k: read_formula(item, f"the initial value of '{brief(k)}'") for k, item in table.items()
    }


def is_whole(text: str) -> bool:
    """Whether a text is a whole number that a double holds exactly."""
    digits = text.removeprefix("-")
    return digits.isascii() and digits.isdigit() and len(digits) < 15


def read_component(name: str, node: Node, folder: Path) -> Component:
    """One entry of ``components``, which must have the keys of one form of its type."""
    require_name(name, node, "component")
    what = f"component '{name}'"
    table = {key.lower(): value for key, value in node.table(what).items()}
    if "type" not in table:
        every = {key for forms in keys.COMPONENT_FORMS.values() for form in forms for key in form}
        node.fields(what, (*keys.COMPONENT, *sorted(every)))
        remedy = f"Add 'type:' with one of {', '.join(keys.COMPONENT_FORMS)}."
        raise InputError(f"{what} has no type", node.place, remedy)
    kind = table["type"].choice("component type", keys.COMPONENT_FORMS)
    if kind in keys.MAP_TYPES and "active" in table:
        problem = f"{what} is an arrival process and has no copies to be 'active'"
        remedy = "Use 'speed' to slow or freeze it, or 'when' on its events."
        raise InputError(problem, table["active"].place, remedy)
    forms = keys.COMPONENT_FORMS[kind]
    own = dict.fromkeys(key for form in forms for key in form)
    fields = node.fields(what, (*own, *keys.COMPONENT))
    del fields["type"]
    active, speed = (_optional(fields, key, what) for key in ("active", "speed"))
    given = [key for key in fields if key in own]
    if not any(set(given) == set(form) for form in forms):
        problem = f"{what} has {' and '.join(repr(key) for key in given) or 'no values'}"
        remedy = f"For type {kind}, give {', or else '.join(' and '.join(form) for form in forms)}."
        raise InputError(problem, node.place, remedy)
    marks: dict[str, Formula] = {}
    if "D1" in fields and _has_marks(fields["D1"]):
        marks = read_formulas(fields["D1"], "mark", folder)
        given.remove("D1")
    values = {key: read_formula(fields[key], f"'{key}' of {what}", folder) for key in given}
    return Component(name, node.place, kind, values, marks, active, speed)


def _has_marks(node: Node) -> bool:
    if not isinstance(node.value, dict) or not node.value:
        return False
    return not any(k.lower() == "file" and isinstance(v.value, str) for k, v in node.value.items())


def _optional(fields: dict[str, Node], key: str, what: str) -> Formula | None:
    return read_formula(fields[key], f"'{key}' of {what}") if key in fields else None


def read_event(name: str, node: Node, discrete: bool) -> Event:
    """One entry of ``events``."""
    what = f"event '{name}'"
    fields = node.fields(what, keys.EVENT)
    _check_timing(what, node, fields, discrete)
    trigger = _optional(fields, "trigger", what)
    if trigger is not None and not isinstance(trigger.tree, Name):
        raise fields["trigger"].wrong(f"the trigger of {what}", "a component or component.mark")
    update: dict[str, Formula] = {}
    for item in fields["update"].items() if "update" in fields else []:
        text = item.text(f"the update of {what}", "assignments such as 'n += 1'")
        for variable, value in parse_update(text, item.place):
            if variable in update:
                remedy = "All right sides read the old state, so merge the two assignments."
                raise InputError(f"{what} assigns to '{variable}' twice", item.place, remedy)
            update[variable] = value
    weight = _optional(fields, "rate" if "rate" in fields else "probability", what)
    return Event(name, node.place, weight, trigger, _optional(fields, "when", what), update)


def _check_timing(what: str, node: Node, fields: dict[str, Node], discrete: bool) -> None:
    given = [key for key in ("rate", "trigger", "probability") if key in fields]
    if discrete:
        remedy = "In discrete time give it a 'probability' alone: its chance in one step."
    else:
        remedy = "Give it a 'rate', or else a 'trigger' with an optional 'probability'."
        if given == ["probability"]:
            remedy += " For a chain that moves in steps, add 'time: discrete'."
    if tuple(given) not in (keys.DISCRETE_TIMINGS if discrete else keys.TIMINGS):
        found = " and ".join(f"a '{key}'" for key in given) or "nothing that makes it happen"
        raise InputError(f"{what} has {found}", node.place, remedy)


def read_block_entry(node: Node, folder: Path) -> BlockEntry:
    """One entry of ``blocks``."""
    fields = node.fields("an entry of 'blocks'", keys.ENTRY)
    if "levels" not in fields:
        remedy = "Add one, as in 'levels: 1..inf'."
        raise InputError("this entry of 'blocks' has no 'levels'", node.place, remedy)
    levels = fields.pop("levels")
    text = levels.text("'levels'", "a level or a range such as 1..inf")
    low, high = parse_range(text, levels.place)
    blocks = {key: read_formula(value, f"'{key}'", folder) for key, value in fields.items()}
    return BlockEntry(levels.place, low, high or low, blocks)


def read_expect(node: Node, folder: Path) -> tuple[ExpectedRun, ...]:
    """The runs of ``expect``. A bare table of values counts as one run."""
    if not isinstance(node.value, list):
        values = node.table("'expect'").get("values")
        if values is None or not isinstance(values.value, dict):
            node = Node({"values": node}, node.place)
    return tuple(_read_run(item, folder) for item in node.items())


def _read_run(node: Node, folder: Path) -> ExpectedRun:
    fields = node.fields("a run of 'expect'", keys.RUN)
    if "values" not in fields:
        remedy = "Add them, as in 'values: {L: 19}'."
        raise InputError("this run of 'expect' has no 'values'", node.place, remedy)
    if "N" in fields and not is_whole(fields["N"].text("'N'")):
        raise fields["N"].wrong("'N'", "a whole number")
    return ExpectedRun(
        overrides=read_formulas(fields.get("set"), "parameter", folder),
        level=int(fields["N"].text("'N'")) if "N" in fields else None,
        rtol=_tolerance(fields, "rtol", 1e-8),
        atol=_tolerance(fields, "atol", 0.0),
        values=read_formulas(fields["values"], "expected value"),
    )


def _tolerance(fields: dict[str, Node], key: str, default: float) -> float:
    if key not in fields:
        return default
    text = fields[key].text(f"'{key}'")
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"'{key}' is '{brief(text)}'", fields[key].place, "Write a number, 0 or more.")
