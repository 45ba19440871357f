"""What all tables of a run file share: forgiving letter case, and errors that name the key and the fix."""

import difflib
import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from nrgkit.errors import InputError

# What other programs and papers call our keys. These are suggested, never accepted.
SYNONYMS = {
    "T": ["temperature", "temp", "beta"],
    "gamma": ["delta", "hybridization"],
    "eps": ["epsilon", "epsd", "ed", "mu"],
    "B": ["h", "field"],
    "D": ["bandwidth", "halfbandwidth"],
    "Up": ["uprime", "u'", "u2"],
    "keep": ["nkeep", "states"],
    "kind": ["type", "name"],
    "file": ["path", "filename"],
    "points": ["num", "steps", "count", "n"],
    "density": ["filling", "n"],
    "min": ["start"],
    "max": ["stop"],
    "start": ["min", "from"],
    "stop": ["max", "to"],
    "flavours": ["flavors"],
    "flat": ["box", "constant"],
    "anderson": ["siam", "aim", "hubbard"],
}


class Section(BaseModel):
    """A table. Each field is a key, and its docstring the key's meaning."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    heading: ClassVar[str] = ""  # how messages name the place of its keys

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, table: Any) -> Any:
        if isinstance(table, cls):
            return table
        spelt: dict[str, Any] = {}
        for written, value in as_table(table).items():
            if (key := match(written, cls.model_fields)) is None:
                raise InputError(cls._unknown(written, value))
            if key in spelt:
                raise InputError(f"{key} is given twice")
            spelt[key] = value
        return cls._complete(spelt)

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Fills in defaults that depend on other keys."""
        return table

    @classmethod
    def _unknown(cls, written: str, value: Any) -> str:
        what = f"unknown section [{written}]" if isinstance(value, dict) else f"unknown key {written}"
        close = closest(written, cls.model_fields)
        sections = _all_sections()
        homes = [heading for heading, keys in sections.items() if written in keys]  # t is not T
        homes = homes or [heading for heading, keys in sections.items() if match(written, keys)]
        advice = [f"did you mean {close}?"] if close else []
        if homes:
            advice.append(f"{written} belongs in {' or '.join(homes[:4])}")
        elif not close:
            guess = closest(written, {key for keys in sections.values() for key in keys})
            home = next((heading for heading, keys in sections.items() if guess in keys), "")
            advice.append(f"did you mean {guess} in {home}?" if home else f"choose from {', '.join(cls.model_fields)}")
        return f"{what}; {' '.join(advice)}"

    @classmethod
    def read(cls, table: Any, *place: str | int) -> Self:
        """Validate a table that stands at `place`."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(_describe(error.errors()[0], place)) from None


def as_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"must be a section or a table {{key = value}}, not {shown(value)}")
    return value


def shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) < 60 else text[:57] + "..."


def match(written: Any, words: Collection[str]) -> str | None:
    """The word that differs from `written` at most in letter case and separators."""
    if not isinstance(written, str):
        return None
    return written if written in words else next((word for word in words if _plain(word) == _plain(written)), None)


def lookup(table: Any, key: str, default: Any = None) -> Any:
    """The value of a key in a table that has not been validated yet."""
    return table.get(match(key, table), default) if isinstance(table, dict) else default


def closest(written: str, words: Collection[str]) -> str | None:
    plain = {_plain(word): word for word in words}
    plain = {other: word for word in words for other in SYNONYMS.get(word, [])} | plain
    found = difflib.get_close_matches(_plain(written)[:100], plain, 1, cutoff=0.65)
    return plain[found[0]] if found else None


def choose(written: Any, words: Collection[str]) -> str:
    if word := match(written, words):
        return word
    close = closest(str(written), words)
    advice = f'; did you mean "{close}"?' if close else ""
    raise InputError(f"must be one of {', '.join(map(json.dumps, words))}, not {shown(written)}{advice}")


def one_of(*words: str) -> BeforeValidator:
    return BeforeValidator(lambda written: choose(written, words))


def by_kind(known: Callable[[], dict[str, Callable[[], type[Section]]]]) -> Callable[[Any], Section]:
    """Reads a table as the section that its `kind` names. Each section is made when it is first needed."""

    def read(table: Any) -> Section:
        if isinstance(table, Section):
            return table
        kinds = known()
        if (key := match("kind", as_table(table))) is None:
            meant = "".join(f" (is {key} meant to be kind?)" for key in table if closest(key, ["kind"]))
            raise InputError(f"kind is missing{meant}; choose from {', '.join(kinds)}")
        with about("kind"):
            kind = choose(table[key], kinds)
        return kinds[kind]().model_validate(table | {key: kind})

    return read


@contextmanager
def about(place: str) -> Iterator[None]:
    """Start the message of an InputError with the place that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None


def _plain(word: str) -> str:
    return word.strip().lower().replace("_", "").replace("-", "").replace(" ", "")


def _all_sections() -> dict[str, list[str]]:
    """The keys under each heading."""
    from nrgkit.workflow.runfile.reference import key_tables
    from nrgkit.workflow.runfile.requests import Vertex
    from nrgkit.workflow.runfile.run_file import RunFile

    tables = {heading: [key for key, *_ in rows] for heading, rows in key_tables().items()}
    return tables | {section.heading: list(section.model_fields) for section in (RunFile, Vertex)}


def _describe(error: Any, place: tuple[str | int, ...]) -> str:
    """'[vertex.keldysh] nu.points must be ...' from pydantic's record of an error."""
    names = [name for name in (*place, *error["loc"]) if isinstance(name, str)]
    depth = 2 if names[:1] in (["vertex"], ["correlators"]) or names[:2] == ["model", "parameters"] else 1
    where = [f"[{'.'.join(names[:depth])}]", ".".join(names[depth:])] if names else []
    if error["type"] == "missing":
        problem = "is missing"
    elif error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        expected = {"string_type": "text in quotes", "dict_type": "a section", "tuple_type": "a list"}
        expected |= dict.fromkeys(["bool_type", "bool_parsing"], "true or false")
        problem = f"must be {expected.get(error['type'], 'something else')}, not {shown(error['input'])}"
    return " ".join(filter(None, [*where, problem]))
