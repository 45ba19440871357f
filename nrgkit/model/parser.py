"""Operators from text in the library's own notation. The text is parsed and never executed.

Python's parser recurses once per term of a sum, so the outermost sum is first rewritten as a list, character for
character. Each product is charged to a budget before it is formed, so that no text takes more than seconds.
"""

import ast
import cmath
import difflib
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NoReturn

from nrgkit.errors import InputError, plain
from nrgkit.model.operators import Operator, as_operator, boson, c, c_dag, n, spin, total

MAX_LENGTH = 1_000_000  # characters
MAX_TOKENS = 300_000  # words and signs
MAX_DEPTH = 50  # nested brackets
MAX_POWER = 16  # of an operator
MAX_FACTORS = 32  # operators in one term
MAX_TERMS = 20_000
MAX_STEPS = 400_000  # terms formed and operators exchanged, in all

OPERATORS: dict[str, Callable[..., Operator]] = {
    function.__name__: lru_cache(256)(function) for function in (c, c_dag, n, spin, boson)
}
SIGNATURES = {"spin": "(axis, S, site)", "boson": "(levels, mode)"}
EXAMPLES = {"spin": '"z"', "boson": "10"}
FUNCTIONS: dict[str, Callable[[Any], complex]] = {
    **{name: getattr(cmath, name) for name in ("sqrt", "exp", "log", "cos", "sin", "tan", "cosh", "sinh", "tanh")},
    "abs": abs,
}
PREFIXES = ("nk", "nrgkit", "np", "numpy", "math")
TOKEN = re.compile(
    r"""(?P<comment>\#.*) | (?P<string>"(?:[^"\\\n]|\\.)*" | '(?:[^'\\\n]|\\.)*')
    | (?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?[jJ]?) | (?P<name>\w+) | (?P<mark>[^\s\\])""",
    re.VERBOSE,
)
PLAIN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\f": " "})
FULL_WIDTH = ord("\N{FULLWIDTH LATIN SMALL LETTER A}") - ord("a")

Value = Operator | complex


def parse_operator(text: str, parameters: Mapping[str, complex] | None = None) -> Operator:
    """Read text such as 'U * n("up") * n("dn")'. It inverts `repr`. A refusal gives line and column."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the operator text has {len(text)} characters, above the limit of {MAX_LENGTH}")
    text = re.sub(r"\r\n?", "\n", text)
    source, signs = _as_list(text)
    names = {
        unicodedata.normalize("NFKC", name): plain(value) for name, value in (parameters or {}).items()
    }  # as ast does
    reader = _Reader(text, source, names)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree: Any = ast.parse(f"[\n{source}\n]", mode="eval").body
        if len(tree.elts) < len(signs):
            _refuse(text, *_position(text, len(text.rstrip())), "a term is missing")
        return as_operator(reader.add(list(zip(signs, tree.elts))))
    except SyntaxError as error:
        _refuse(text, (error.lineno or 2) - 1, error.offset or 1, "this is not operator notation")
    except (RecursionError, MemoryError):
        raise InputError("the operator text is nested too deeply: write it as a sum of shorter terms") from None


def _as_list(text: str) -> tuple[str, list[int]]:
    """The text with commas in place of the outermost + and -, and the sign of each term."""
    plain = text.translate(PLAIN)
    characters, signs = list(plain), [1]
    opened: list[int] = []
    after_operand = False
    for count, token in enumerate(TOKEN.finditer(plain), start=1):
        kind, word, start = token.lastgroup, token.group(), token.start()
        problem = None
        if count > MAX_TOKENS:
            raise InputError(f"the operator text has more than the limit of {MAX_TOKENS} words and signs")
        if kind == "comment":
            characters[start : token.end()] = " " * len(word)
            continue
        if kind != "mark" and after_operand:
            problem = f"*, + or - is missing before {word[:20]}"
        elif kind == "number":
            characters[start : token.end()] = word.lower().replace("d", "e")
        elif kind == "string":
            characters[start : token.end()] = text[start : token.end()]
        elif word in ("True", "False", "None"):
            problem = f"{word} is not a number"
        elif keyword.iskeyword(word):  # `lambda` is a fine parameter: ast folds a full-width letter back into it
            characters[start] = chr(ord(word[0]) + FULL_WIDTH)
        elif word == "(":
            opened.append(start)
            problem = f"brackets are nested more than {MAX_DEPTH} deep" if len(opened) > MAX_DEPTH else None
        elif word == ")" and opened:
            opened.pop()
        elif word in ("+", "-") and after_operand and not opened:
            characters[start] = ","
            signs.append(1 if word == "+" else -1)
        elif kind == "mark" and word not in ("+-*/.,=" if opened else "+-*/."):
            hints = {"^": ": write powers with **", ",": ": write decimals with a point", ")": ": it closes nothing"}
            problem = f"unexpected {word!r}{hints.get(word, '')}"
        if problem:
            _refuse(text, *_position(text, start), problem)
        after_operand = kind != "mark" or word == ")"
    if opened:
        _refuse(text, *_position(text, opened[-1]), "this bracket is never closed")
    return "".join(characters), signs


def _position(text: str, offset: int) -> tuple[int, int]:
    return text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)


def _refuse(text: str, line: int, column: int, problem: str) -> NoReturn:
    lines = text.split("\n")
    if line > len(lines):
        line, column = len(lines), len(lines[-1]) + 1
    excerpt = lines[line - 1][max(0, column - 21) : column + 20].strip()
    raise InputError(f"line {line}, column {column}: {problem}" + (f" (near `{excerpt}`)" if excerpt else "")) from None


class _Reader:
    def __init__(self, text: str, source: str, parameters: Mapping[str, complex]) -> None:
        self._text, self._source = text, source
        self._names = {"pi": math.pi, **parameters}
        self._steps = 0

    def add(self, terms: list[tuple[int, ast.expr]]) -> Value:
        values = [(sign, self._value(node)) for sign, node in terms]
        return self._located(terms[0][1], lambda: self._sum(values))

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() | complex() as number):
                return self._located(node, lambda: complex(number))
            case ast.Name(id=name) if name in self._names:
                return self._located(node, lambda: complex(self._names[name]))
            case ast.Name(id=name):
                self._refuse(node, f"unknown parameter {name}{_suggestion(name, list(self._names))}")
            case ast.Attribute(value=ast.Name(id=prefix), attr="pi") if prefix in PREFIXES:
                return math.pi
            case ast.Attribute(value=ast.Name(id="h" | "H"), attr="c"):
                self._refuse(node, "write the adjoint as (...).dag()")
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                return self.add([(-1 if isinstance(sign, ast.USub) else 1, operand)])
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = []
                while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                    terms.append((-1 if isinstance(node.op, ast.Sub) else 1, node.right))
                    node = node.left
                return self.add([(1, node), *reversed(terms)])
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.Pow() as operation, left=left, right=right):
                a, b = self._value(left), self._value(right)
                combine = {ast.Mult: self._product, ast.Div: self._quotient, ast.Pow: self._power}[type(operation)]
                return self._located(right, lambda: combine(a, b))
            case ast.Call(func=ast.Attribute(value=operand, attr="dag"), args=[], keywords=[]):
                value = self._value(operand)
                return self._located(node, lambda: self._adjoint(value))
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, node)
            case ast.Call(func=ast.Attribute(value=ast.Name(id=prefix), attr=name)) if prefix in PREFIXES:
                return self._call(name, node)
            case ast.Call(args=[argument, *_], func=ast.Call() | ast.Constant() | ast.BinOp()):
                self._refuse(argument, "*, + or - is missing before this bracket")
        self._refuse(node, "this is not operator notation")

    def _call(self, name: str, node: ast.Call) -> Value:
        if name in self._names and name not in OPERATORS and name not in FUNCTIONS:
            self._refuse(node, f"* is missing after {name}")
        if name not in OPERATORS and name not in FUNCTIONS:
            self._refuse(node, f"unknown function {name}{_suggestion(name, [*OPERATORS, *FUNCTIONS])}")
        arguments = [self._argument(argument) for argument in node.args]
        keywords = {str(item.arg): self._argument(item.value) for item in node.keywords}
        try:
            return self._located(node, lambda: (OPERATORS.get(name) or FUNCTIONS[name])(*arguments, **keywords))
        except TypeError:
            usage = "one number" if name in FUNCTIONS else SIGNATURES.get(name, "(spin, orbital)")
            self._refuse(node, f"{name} takes {usage}")

    def _argument(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str(word)):
                return word
            case ast.Name(id="up" | "dn" | "down" as word) if word not in self._names:
                self._refuse(node, f'write "{word}" in quotes')
            case ast.Tuple(elts=parts):
                return tuple(map(self._argument, parts))
        value = self._value(node)
        if isinstance(value, Operator):
            self._refuse(node, "an operator cannot be an argument")
        return value if value.imag else int(value.real) if value.real.is_integer() else value.real

    def _sum(self, terms: list[tuple[int, Value]]) -> Value:
        self._charge(sum(len(value.terms) if isinstance(value, Operator) else 1 for _, value in terms))
        values: list[Any] = [value if sign > 0 else -value for sign, value in terms]
        return total(values) if any(isinstance(value, Operator) for value in values) else sum(values)

    def _product(self, a: Value, b: Value) -> Value:
        if not isinstance(a, Operator) and not isinstance(b, Operator):
            return a * b
        a, b = as_operator(a), as_operator(b)
        self._charge(len(a.terms) * len(b.terms) + len(a.flavours) + len(a.spins) + len(a.modes))
        for left in a.terms:
            for right in b.terms:
                if sum(map(len, left + right)) > MAX_FACTORS:
                    raise InputError(f"a term has more than {MAX_FACTORS} operators")
                exchanges = sum(map(len, left)) * sum(map(len, right))
                self._charge(exchanges * 2 ** len(set(left.annihilators).intersection(right.creators)))
        return a * b

    def _quotient(self, a: Value, b: Value) -> Value:
        if isinstance(b, Operator):
            raise InputError("cannot divide by an operator")
        return self._product(a, 1 / b) if isinstance(a, Operator) else a / b

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Operator):
            raise InputError("an operator cannot be an exponent")
        if not isinstance(base, Operator):
            return base**exponent
        if exponent not in range(MAX_POWER + 1):
            raise InputError(f"the power of an operator must be a whole number from 0 to {MAX_POWER}")
        power: Value = base**0
        for _ in range(int(exponent.real)):
            power = self._product(power, base)
        return power

    def _adjoint(self, value: Value) -> Value:
        if not isinstance(value, Operator):
            return value.conjugate()
        self._charge(sum(1 + len(term.fermions()) ** 2 // 2 for term in value.terms))
        return value.dag()

    def _charge(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(f"multiplying the text out takes more than the limit of {MAX_STEPS} steps")

    def _located(self, node: ast.expr, compute: Callable[[], Value]) -> Value:
        """The checked result of `compute`; its errors get the position of the node."""
        try:
            value = compute()
        except ZeroDivisionError:
            self._refuse(node, "division by zero")
        except InputError as error:
            self._refuse(node, str(error))
        except (OverflowError, ValueError):
            value = math.nan
        if isinstance(value, Operator):
            if len(value.terms) > MAX_TERMS:
                self._refuse(node, f"the operator has more than {MAX_TERMS} terms")
            return value
        if not cmath.isfinite(value):
            self._refuse(node, "this is not a finite number")
        return complex(value)

    def _refuse(self, node: ast.expr, problem: str) -> NoReturn:
        line = node.lineno - 1
        before = self._source.split("\n")[line - 1].encode()[: node.col_offset].decode()  # ast counts bytes
        _refuse(self._text, line, len(before) + 1, problem)


def _suggestion(name: str, known: list[str]) -> str:
    if name in OPERATORS:
        example = EXAMPLES.get(name, '"up"')
        return f": the operator needs arguments, as in {name}({example})"
    close = [word for word in known if word.lower() == name.lower()] or difflib.get_close_matches(name, known, 1)
    return f"; did you mean {close[0]}?" if close else f"; known are {', '.join(known[:20])}"
