"""Reads Nodes as Formulas: expressions, nested lists and matrix files."""

from pathlib import Path
from typing import Any

from ldqbd_cli.errors import InputError, brief
from ldqbd_cli.expr.parser import join_list, parse_formula
from ldqbd_cli.expr.syntax import Constant, Formula, Matrix
from ldqbd_cli.expr.tokens import is_name
from ldqbd_cli.spec.file_matrix import FileFormula, FileOptions
from ldqbd_cli.spec.keys import MATRIX_FILE, SWITCH
from ldqbd_cli.spec.nodes import Node


def read_formula(node: Node, what: str, folder: Path | None = None) -> Formula:
    """The Formula of an expression, a nested list or, given a ``folder``, ``{file: path}``."""
    if node.array is not None:
        return Formula(Constant(Matrix(node.array)), node.text(what), node.place)
    if isinstance(node.value, dict) and folder is not None:
        return _matrix_file(node, what, folder)
    if not isinstance(node.value, list):
        return parse_formula(node.text(what, "a number or an expression"), node.place)
    words = [item.value for item in node.value if isinstance(item.value, str)]
    if len(words) == len(node.value) and (len(words) == 1 or any(";" in w for w in words)):
        # MATLAB text without quotes: [1 2; 3 4].
        return parse_formula(f"[{', '.join(words)}]", node.place)
    items = [read_formula(item, f"an entry of {what}") for item in node.value]
    text = f"[{', '.join(item.text for item in items)}]"
    return Formula(join_list([item.tree for item in items]), text, node.place)


def read_formulas(node: Node | None, kind: str, folder: Path | None = None) -> dict[str, Formula]:
    """A table of names and formulas."""
    table = node.table(f"the table of {kind}s") if node else {}
    return {name: read_formula(item, f"{kind} '{name}'", folder) for name, item in table.items()}


def require_name(name: str, node: Node | Formula, kind: str) -> None:
    """Refuses a name that an expression could not read."""
    if not is_name(name):
        raise InputError(
            f"'{brief(name)}' cannot be the name of a {kind}",
            node.place,
            "Use letters, digits and '_', start with a letter, and avoid 'and', 'or' and 'not'.",
        )


def _matrix_file(node: Node, what: str, folder: Path) -> Formula:
    from ldqbd_cli.spec.formats.matrix_file import read_matrix

    fields = node.fields(what, MATRIX_FILE)
    if "file" not in fields:
        raise node.wrong(what, "a number, an expression, a matrix or {file: path}")
    name = fields["file"].text("'file'", "a path")
    given = {key: _option(key, value) for key, value in fields.items() if key != "file"}
    transpose = given.pop("transpose", False)
    found = read_matrix(folder / name, FileOptions(**given), fields["file"].place)
    found = found.transposed() if transpose else found
    return FileFormula(Constant(Matrix(found.data)), name, node.place, found)


def _option(key: str, node: Node) -> Any:
    """The value of a key beside ``file``."""
    form, _, words = MATRIX_FILE[key]
    if form != "switch":
        return node.choice(f"'{key}'", words) if words else node.text(f"'{key}'")
    if (word := node.text(f"'{key}'", "true or false").lower()) not in SWITCH:
        raise node.wrong(f"'{key}'", "true or false")
    return SWITCH[word]
