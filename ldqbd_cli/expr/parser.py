"""Parses expression text into trees, by precedence climbing. Nothing is ever run as Python."""

import math
from collections.abc import Sequence

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.expr.rationals import read_decimal, read_double
from ldqbd_cli.expr.syntax import Call, Constant, Formula, Name, Tree, number_constant
from ldqbd_cli.expr.tokens import COMPARISONS, Token, tokenize

MAX_DEPTH = 150

_SURE_DIGITS, _SMALLEST = 15, 1e-307
"""A decimal of up to so many digits, and above that size, is the shortest one of its double."""
_NOT, _COMPARE, _NEGATE = 3, 4, 7
_BINDING = (
    {"or": 1, "and": 2, "+": 5, "-": 5, "^": 8}
    | dict.fromkeys(COMPARISONS, _COMPARE)
    | dict.fromkeys(("*", "/", "//", "%", "@", ".*", "./"), 6)
)
_SYNONYMS = {"**": "^", "=": "=="}
_REMEDIES = {
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not', or '!=' for 'is not equal to'.",
    "~": "Write 'not', or '!=' for 'is not equal to'.",
    "'": "Write labels without quotes, and a transpose as transpose(A).",
    '"': "Write labels without quotes.",
    ",": "Write decimals with a point, as in 0.5, and lists in square brackets.",
    "?": "Write if(condition, a, b).",
    ":": "Write a range of states as a..b and a vector as range(a, b).",
    "if": "Write if(condition, a, b).",
    "\u00b2": "Write powers as n^2.",
    "\u00b3": "Write powers as n^3.",
    ")": "Check that the brackets pair up.",
    "]": "Check that the brackets pair up.",
}


def parse_formula(text: str, place: Place) -> Formula:
    """The Formula that a whole text stands for."""
    parser = _Parser(text, place)
    formula = parser.formula()
    parser.finish()
    return Formula(formula.tree, text, place)


def parse_range(text: str, place: Place) -> tuple[Formula, Formula | None]:
    """The two ends of ``a..b``. For a single ``a`` the second is None."""
    parser = _Parser(text, place)
    low = parser.formula()
    high = parser.formula() if parser.accept("..") else None
    parser.finish()
    return low, high


def parse_update(text: str, place: Place) -> list[tuple[str, Formula]]:
    """Assignments, as each variable with its new value."""
    parser = _Parser(text, place)
    assignments = []
    while not parser.at_end():
        if not parser.accept(";", "\n"):
            assignments.append(parser.assignment())
    return assignments


def parse_number(text: str) -> Constant:
    """The Constant of a decimal number, with all its digits."""
    value = float(text)
    if text == "0" or (len(text) <= _SURE_DIGITS and _SMALLEST < abs(value) < math.inf):
        return Constant(value)
    top, bottom = read_decimal(text)
    if bottom:
        return number_constant(top, bottom)
    return Constant(read_double(text))


def join_list(items: Sequence[Tree]) -> Tree:
    """The tree of a list: a matrix if it holds lists, which are its rows, and else one row."""
    nested = items and all(isinstance(i, Call) and i.function == "[,]" for i in items)
    return Call("[;]" if nested else "[,]", tuple(items))


class _Parser:
    """A position in the tokens of one text."""

    def __init__(self, text: str, place: Place) -> None:
        self._text = text
        self._place = place
        self._tokens = tokenize(text)
        self._at = 0
        self._depth = 0
        self._spaces_separate = False

    def at_end(self) -> bool:
        """Whether all tokens are taken."""
        return self._tokens[self._at].kind == "end"

    def accept(self, *symbols: str) -> str:
        """Takes the next token if it is one of ``symbols``, and returns it or else ""."""
        token = self._tokens[self._at] if "\n" in symbols else self._peek()
        if token.kind != "symbol" or token.text not in symbols:
            return ""
        self._at = self._tokens.index(token, self._at) + 1
        return token.text

    def finish(self) -> None:
        """Refuses any text that is left."""
        if self._peek().kind != "end":
            raise self._unexpected("Put an operator, such as * or +, between two values.")

    def formula(self) -> Formula:
        """Takes one expression, and returns it with its text."""
        start = self._at
        tree = self._expression(0)
        words = (" " * t.spaced + t.text for t in self._tokens[start : self._at])
        return Formula(tree, "".join(words).strip(), self._place)

    def assignment(self) -> tuple[str, Formula]:
        """Takes one assignment, and returns the variable with its new value."""
        remedy = "Write assignments such as 'n += 1' or 'mode = busy', with ';' between them."
        if self._peek().kind != "name":
            raise self._unexpected(remedy)
        name = self._take().text
        operator = self.accept("=", "+=", "-=")
        if not operator:
            raise self._unexpected(remedy)
        value = self.formula()
        if not self.at_end() and not self.accept(";", "\n"):
            raise self._error(f"unexpected '{self._peek().text}'", remedy)
        if operator == "=":
            return name, value
        tree = Call(operator[0], (Name(name, self._place), value.tree))
        return name, Formula(tree, f"{name} {operator[0]} {value.text}", self._place)

    def _position(self) -> int:
        """The next token that counts. Line ends only do so between the rows of a matrix."""
        at = self._at
        while self._tokens[at].text == "\n" and not self._spaces_separate:
            at += 1
        return at

    def _peek(self) -> Token:
        return self._tokens[self._position()]

    def _take(self) -> Token:
        self._at = self._position() + 1
        return self._tokens[self._at - 1]

    def _error(self, problem: str, remedy: str) -> InputError:
        return InputError(f"{problem} in '{brief(self._text)}'", self._place, remedy)

    def _unexpected(self, remedy: str) -> InputError:
        token = self._peek()
        if token.kind == "end":
            return self._error("something is missing at the end", remedy)
        return self._error(f"unexpected '{brief(token.text)}'", _REMEDIES.get(token.text, remedy))

    def _expression(self, floor: int) -> Tree:
        self._depth += 1
        self._check_depth(self._depth)
        left = self._operand()
        compared: Tree | None = None
        while (operator := self._operator()) and _BINDING[operator] > floor:
            self._take()
            right = self._expression(_NEGATE if operator == "^" else _BINDING[operator])
            if operator in COMPARISONS and compared is not None:
                left = Call("and", (left, Call(operator, (compared, right))))
            else:
                left = Call(operator, (left, right))
            compared = right if operator in COMPARISONS else None
            self._check_depth(left.depth)
        self._depth -= 1
        return left

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(f"more than {MAX_DEPTH} operations are nested", "Simplify it.")

    def _operator(self) -> str:
        token = self._peek()
        operator = _SYNONYMS.get(token.text, token.text.lower())  # AND is a name only as an operand
        if operator not in _BINDING:
            return ""
        # As in MATLAB, [a -b] has two entries and [a - b] has one.
        signed = operator in ("+", "-") and not self._tokens[self._position() + 1].spaced
        return "" if self._spaces_separate and token.spaced and signed else operator

    def _operand(self) -> Tree:
        if self._negates():
            self._take()
            return Call("not", (self._expression(_NOT),))
        if sign := self.accept("-", "+"):
            operand = self._expression(_NEGATE)
            return Call("(-)", (operand,)) if sign == "-" else operand
        tree = self._atom()
        while self._opens("["):
            tree = Call("[]", (tree, *self._arguments("]")))
            self._check_depth(tree.depth)
        return tree

    def _negates(self) -> bool:
        """NOT in capitals is the operator if an operand follows, and otherwise a name."""
        if self._peek().text.lower() != "not":
            return False
        following = self._tokens[self._position() + 1]
        operand = following.kind in ("name", "number") or following.text == "("
        return self._peek().kind == "symbol" or operand

    def _opens(self, bracket: str) -> bool:
        return not (self._spaces_separate and self._peek().spaced) and bool(self.accept(bracket))

    def _atom(self) -> Tree:
        if self.accept("("):
            return self._arguments(")", single=True)[0]
        if self.accept("["):
            return self._matrix()
        if self._peek().kind == "number":
            return parse_number(self._take().text)
        if self._peek().kind != "name":
            raise self._unexpected("A number, a name or a bracket must stand there.")
        name = self._take().text
        if self._opens("("):
            return Call("if" if name.lower() == "if" else name, self._arguments(")"))
        if self.accept("."):
            if self._peek().kind not in ("name", "number"):
                raise self._unexpected("A name must follow the dot, as in service.T.")
            name += "." + self._take().text
        elif self._peek().text[1:].isdigit() and self._peek()[::2] == ("number", False):
            name += self._take().text  # a numbered mark: arrivals.1
        return Name(name, self._place)

    def _arguments(self, closing: str, single: bool = False) -> tuple[Tree, ...]:
        outer, self._spaces_separate = self._spaces_separate, False
        arguments = [self._expression(0)]
        while not single and self.accept(","):
            arguments.append(self._expression(0))
        if not self.accept(closing):
            raise self._unexpected(f"An operator or a closing '{closing}' must stand there.")
        self._spaces_separate = outer
        return tuple(arguments)

    def _matrix(self) -> Tree:
        outer, self._spaces_separate = self._spaces_separate, True
        rows: list[list[Tree]] = [[]]
        while not self.accept("]"):
            if self.at_end():
                raise self._unexpected("Close the matrix with ']'.")
            if self.accept(";", "\n"):
                rows.append([])
                continue
            rows[-1].append(self._expression(0))
            if self.accept(","):
                self.accept("\n")
            elif not self._peek().spaced and self._peek().text not in ("]", ";", "\n"):
                raise self._unexpected("Separate the entries, and close the matrix with ']'.")
        self._spaces_separate = outer
        rows = [row for row in rows if row] or [[]]
        if len(rows) == 1:
            return join_list(rows[0])
        return Call("[;]", tuple(Call("[,]", tuple(row)) for row in rows))
