"""Reads a file into a Spec, and applies ``--set`` to it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from ldqbd_cli.errors import InputError, Place, brief, suggest
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.spec import keys, sections
from ldqbd_cli.spec.commas import check_commas, comma_warnings
from ldqbd_cli.spec.formats.text import clean, decode, read_bytes
from ldqbd_cli.spec.formulas import read_formula, read_formulas, require_name
from ldqbd_cli.spec.model import Spec
from ldqbd_cli.spec.nodes import Node

MAX_BYTES = 2**20
"""The largest size of a spec. Large matrices belong in files of their own."""

_ONE_FORM = "Describe the chain by 'state' and 'events', or else by 'blocks'."


def load_spec(path: Path) -> Spec:
    """Reads a spec: TOML if the name ends in ``.toml``, YAML otherwise."""
    text = decode(read_bytes(path, MAX_BYTES), str(path))
    if path.suffix.lower() == ".toml":
        from ldqbd_cli.spec.formats.toml_reader import read_toml

        return build_spec(read_toml(text, str(path)), path)
    from ldqbd_cli.spec.formats.yaml_reader import read_yaml

    return build_spec(read_yaml(text, str(path)), path)


def build_spec(root: Node, path: Path) -> Spec:
    """The Spec of a tree of Nodes. ``path`` gives its default name and its folder."""
    fields = root.fields("the spec", keys.SPEC)
    given = {key: node for key, node in fields.items() if node.value is not None}
    _check_form(given, root.place)
    part = dict.fromkeys(keys.SPEC, Node(None, root.place)) | given
    folder = path.parent
    formulas = [node for key, node in given.items() if key not in ("name", "description")]
    warnings = tuple(warning for node in formulas for warning in comma_warnings(node))
    time = part["time"].choice("time", keys.SPEC["time"].words) if "time" in given else ""
    discrete = time == "discrete"
    if discrete and part["components"].value:
        problem = "a discrete-time model cannot have components"
        remedy = "Give its phases a state variable, or use the block form."
        raise InputError(problem, part["components"].place, remedy)

    def entries(key: str) -> Iterable[tuple[str, Node]]:
        return part[key].table(f"'{key}'").items()

    spec = Spec(
        name=part["name"].text("'name'") if "name" in given else path.stem,
        description=part["description"].text("'description'") if "description" in given else "",
        file=str(path),
        folder=folder,
        discrete=discrete,
        parameters=read_formulas(part["parameters"], "parameter", folder),
        state={k: sections.read_variable(k, v) for k, v in entries("state")},
        constraints=_formulas(part["constraints"], "a constraint"),
        define=read_formulas(part["define"], "definition", folder),
        level=read_formula(part["level"], "'level'") if "level" in given else None,
        components={k: sections.read_component(k, v, folder) for k, v in entries("components")},
        events={k: sections.read_event(k, v, discrete) for k, v in entries("events")},
        blocks=tuple(sections.read_block_entry(n, folder) for n in part["blocks"].items()),
        fill_diagonal="diagonal" in given
        and part["diagonal"].choice("'diagonal'", keys.SPEC["diagonal"].words) == "auto",
        rewards=read_formulas(part["rewards"], "reward"),
        measures=read_formulas(part["measures"], "measure"),
        moments=_formulas(part["moments"], "an entry of 'moments'") if "moments" in given else None,
        drift=_formulas(part["drift"], "'drift'"),
        solver=part["solver"].fields("'solver'", keys.SOLVER),
        expect=sections.read_expect(part["expect"], folder) if "expect" in given else (),
        warnings=warnings,
        initial=sections.read_initial(part["initial"]) if "initial" in given else None,
    )
    for kind, table in (("parameter", spec.parameters), ("definition", spec.define)):
        for name, formula in table.items():
            require_name(name, formula, kind)
    return spec


def _formulas(node: Node, what: str) -> tuple[Formula, ...]:
    return tuple(read_formula(item, what) for item in node.items())


def _check_form(given: dict[str, Node], place: Place) -> None:
    if "blocks" in given and given["blocks"].value:
        for key in keys.EVENT_FORM:
            if key in given:
                raise InputError(f"'{key}' does not go with 'blocks'", given[key].place, _ONE_FORM)
        return
    if "diagonal" in given:
        remedy = "Remove it."
        raise InputError("'diagonal' only goes with 'blocks'", given["diagonal"].place, remedy)
    missing = [f"'{key}'" for key in keys.EVENT_FORM[:2] if not (key in given and given[key].value)]
    if missing:
        problem = f"the spec has no {' and no '.join(missing)}"
        remedy = f"{_ONE_FORM} 'ldqbd examples mm1' prints a small spec."
        raise InputError(problem, replace(place, line=place.line or 1), remedy)


def parse_overrides(settings: Iterable[str]) -> dict[str, Formula]:
    """The values of ``--set name=value`` options."""
    overrides = {}
    for setting in settings:
        place = Place(f"--set {brief(setting)}")
        name, equals, value = clean(setting).partition("=")
        if not equals or not value.strip():
            raise InputError("a value is missing", place, "Write --set name=value.")
        overrides[name.strip()] = parse_formula(value, place)
    return overrides


def parse_option(option: str, text: str) -> Formula:
    """An expression that was given on the command line."""
    return parse_formula(clean(text), Place(f"{option} {brief(text)}"))


def override(spec: Spec, overrides: Mapping[str, Formula]) -> Spec:
    """The spec with other values for some of its parameters."""
    for name, formula in overrides.items():
        if name not in spec.parameters:
            remedy = suggest(name, spec.parameters, "parameters")
            raise InputError(f"{spec.file} has no parameter '{brief(name)}'", formula.place, remedy)
    doubts = (w for f in overrides.values() for w in check_commas(f.text, f.place))
    parameters = {**spec.parameters, **overrides}
    return replace(spec, parameters=parameters, warnings=(*spec.warnings, *doubts))
