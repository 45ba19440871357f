"""TOML as physicists type it: Fortran's 1.0D-3, .5, True, and decimal commas where they can mean nothing else."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.operators import Operator

MAX_LENGTH = 4_000_000  # characters

STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z) | \'\'\'.*?(?:'{3,5}|\Z)
    | "(?:\\[^\n]|[^"\\\n])*"? | '[^'\n]*'? | \#[^\n]*)''',
    re.VERBOSE | re.DOTALL,
)
TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}", "--  ")
NUMBER = re.compile(r"(?<![\w.])(?=\.?\d)(\d*+)(\.\d*+)?(?:[eEdD]([-+]?\d++))?(?![\w.]|\s*=)", re.ASCII)
TRUTH = re.compile(r"(=[ \t]*)\.?(true|false)\b\.?", re.IGNORECASE)
DECIMAL_COMMA = re.compile(r"(=[ \t]*[-+]?)(\d+),(\d+)(?=(?:[eEdD][-+]?\d+)?[ \t]*(?:$|\}|,[ \t]*[A-Za-z]))", re.M)
THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
FLAT_LIST = re.compile(r"\[[^\[\]]*\]")
TIGHT_COMMA = re.compile(r"(?<![\d.])\d+,\d+(?![\d.])")


def read_toml(text: str) -> dict[str, Any]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the run file has {len(text)} characters, above the limit of {MAX_LENGTH}")
    text = re.sub(r"\r\n?", "\n", text.replace("\ufeff", ""))
    parts = STRING_OR_COMMENT.split(text)
    code = [part.translate(TYPOGRAPHY) for part in parts[::2]]
    has_decimal_commas = any(DECIMAL_COMMA.search(part) for part in code)
    parts[::2] = [_as_toml(part, has_decimal_commas) for part in code]
    try:
        return tomllib.loads("".join(parts))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except (RecursionError, ValueError):
        raise InputError("the run file has a value that is nested too deeply or has too many digits") from None


def write_toml(data: Mapping[str, Any]) -> str:
    """A dictionary as a run file, with its keys in their order, on which that of a sweep depends."""
    sections = {name: table for name, table in data.items() if isinstance(table, Mapping)}
    lines = _entries({key: value for key, value in data.items() if key not in sections})
    for name, table in sections.items():
        lines += ["", f"[{_key(name)}]", *_entries(table)]
    return "\n".join(lines).lstrip() + "\n"


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value is not None]


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else _value(str(key))


def _value(value: Any) -> str:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_entries(value))} }}"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, Operator):  # its text alone would lose the flavours, spins and modes whose terms vanish
        unseen = [f"n({flavour})" for flavour in sorted(value.flavours - Operator(value.terms).flavours)]
        unseen += [f'spin("z", {x.twice_S / 2}, {x.site})' for x in sorted(value.spins - Operator(value.terms).spins)]
        unseen += map(str, sorted(value.modes - Operator(value.terms).modes))
        return _value(" + 0 * ".join([repr(value), *unseen]))
    if isinstance(value, bool | str | os.PathLike):
        return json.dumps(value if isinstance(value, bool) else str(value), ensure_ascii=False)
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, complex):
        return _value(repr(value))
    raise InputError(f"a run file holds numbers, text, operators, lists and dictionaries, not {value!r}")


def read_number(text: str) -> float | None:
    """A number in quotes, or None if the text is no number."""
    try:
        return float(_as_toml("=" + text.strip().translate(TYPOGRAPHY), False)[1:])
    except ValueError:
        return None


def _as_toml(code: str, has_decimal_commas: bool) -> str:
    for entries in FLAT_LIST.findall(code):
        spaced = re.search(r"\d(,\s+|\s*;\s*)[-+]?\d", entries)
        if TIGHT_COMMA.search(entries) and (has_decimal_commas or (spaced and "." not in entries)):
            raise InputError(
                f"the commas in {entries[:60]} are ambiguous: "
                "write decimals with a point, and put a comma and a space between entries"
            )
    code = DECIMAL_COMMA.sub(_with_point, code)
    code = TRUTH.sub(lambda found: found[1] + found[2].lower(), code)
    return NUMBER.sub(_toml_number, code)


def _with_point(found: re.Match[str]) -> str:
    before, whole, fraction = found.groups()
    if THOUSANDS.fullmatch(f"{whole},{fraction}"):
        raise InputError(f"{whole},{fraction} is ambiguous: write {whole}.{fraction} or {whole}{fraction}")
    return f"{before}{whole}.{fraction}"


def _toml_number(found: re.Match[str]) -> str:
    whole, fraction, exponent = found.groups()
    if not fraction and not exponent:
        return found[0]
    return (whole.lstrip("0") or "0") + (".0" if fraction == "." else fraction or "") + f"e{exponent}" * bool(exponent)


def _explain(message: str, text: str) -> str:
    where = re.search(r" \(at line (\d+), column \d+\)", message)
    if not where:
        return f"not valid TOML: {message}; is a quote or a bracket left open?"
    line = text.split("\n")[int(where[1]) - 1].strip()[:200]
    hints = {
        "[\u2018\u2019\u201c\u201d\u201e]": "use straight quotes",
        r'"[^"]*\\': "put a path with backslashes in single quotes, or use /",
        r'=\s*".*\("': "put text that holds double quotes in single quotes",
        r"^(//|[;!%])": "comments start with #",
        r"^[^=\[]*$": "write key = value, or start the line with # to make it a comment",
        r"=\s*[A-Za-z_]": "put text in quotes",
        r"=[^#]*;": "separate entries with commas, and keys with new lines",
        r"=\s*[-+\d.]": "a value is one plain number such as 1.5e-3, or a list such as [0.1, 0.2]",
    }
    if "twice" in message or "overwrite" in message:
        hint = "it is given twice; several baths are each headed [[bath]]" if "bath" in line else "it is given twice"
    else:
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), message[: where.start()])
    return f"line {where[1]}: cannot read `{line}`: {hint}"
