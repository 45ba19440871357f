"""Which line names the columns of a table, and what names and remarks say about its axis and its values."""

import re
from collections.abc import Iterator, Sequence

from nrgkit.io.cells import split
from nrgkit.io.columns import Table

# Whole names, in lower case and without units or punctuation.
_FREQUENCY = "w|ω|om|omega|e|en|eps|epsilon|ε|energy|freq|frequency"
_MEANINGS = {
    "frequency": _FREQUENCY,
    "axis": rf"(({_FREQUENCY}|nu|\u03bd|x)(ef|mu|/\w+)?)?",  # too vague to choose a column by
    "matsubara": r"i(w|ω|omega|nu)n?|(w|ω|omega|nu)n|tau|τ",
    "re_delta": r"-?(re|real)(delta|δ|hyb[a-z]*)(w|ω|omega|e|nu)?|(delta|δ)(w|ω|omega)?(re|real)",
    "gamma": r"(gamma|\u03b3|-imag(delta|δ)?|-im(delta|δ)?)(w|ω|omega)?",
    "im_delta": r"((imag|im)(delta|δ)?|(delta|δ)(imag|im))(w|ω|omega)?",
    "spectral": r"(a|rho|\u03c1|dos|density|spectral|-im(delta|δ)?(w|ω|omega)?/(pi|π))(w|ω|omega|e)?",
}
REAL_AXES = ("frequency", "axis")
QUANTITIES = ("gamma", "im_delta", "spectral")

# Parts of free text, in lower case. Settings such as "rho = 0.5" or "tau = 2" do not count.
_SPECTRAL_TEXT = re.compile(
    r"(?<![a-z])([plt]?dos|rho|\u03c1|spectral|density.of.states|a(_\w{1,9})?[(_](w|ω|omega|e|nu|\u03bd|x))"
    r"(?![a-z]|\w* *=|\.\w)|/ ?(pi|π)(?![a-z])"
)
_IMAGINARY = r"(i[ *]?(w|ω|omega|nu)(_?n)?|(w|ω|omega|nu)_?n|tau|τ|matsubara freq\w*)"
_THEN_VALUE = r"( ?[(\[]\w+[)\]])?[\s,;|\"]+-?"  # right after the axis and its unit, unlike in a sentence
_MATSUBARA_TEXT = re.compile(
    rf"{_IMAGINARY}{_THEN_VALUE}((re|im|real|imag)_?)?(delta|δ|hyb\w*|gamma|g|re|im|real|imag)(?![a-z])[^=]*"
    rf"|(n|index|{_FREQUENCY}){_THEN_VALUE}((re|im) )?\w+\({_IMAGINARY}\)"
)


def meaning(name: str) -> str | None:
    """What the name of a column stands for. An empty one suits an axis, and the first word of a title does not."""
    name = re.sub(r"[(\[]\s*(m?ev|k|d|ry|ha|1/m?ev)\s*[)\]]", "", name.lower())
    name = re.sub(r"[^\w/-]|_|(?<=.)-", "", name)
    return next((key for key, pattern in _MEANINGS.items() if re.fullmatch(pattern, name)), None)


def is_time(name: str) -> bool:
    return meaning(name) == "matsubara" and bool(re.search("tau|τ", name.lower()))


def suggests_spectral(text: str) -> bool:
    return bool(_SPECTRAL_TEXT.search(text.lower()))


def suggests_matsubara(text: str) -> bool:
    return bool(_MATSUBARA_TEXT.fullmatch(_without_label(text).lower().replace("\\", "").strip('" ')))


def find_header(table: Table, columns: Sequence[int | str]) -> tuple[list[str], bool]:
    """The nearest names that include ``columns``, or an axis; and whether no other line of names is nearer."""
    nearest, others = _nearest_names(table), list(possible_headers(table))
    if asked := {column.casefold() for column in columns if isinstance(column, str)}:
        for names in (nearest, *others):
            if asked <= set(map(str.casefold, names)):
                return names, names is nearest
    if {"frequency", "matsubara", *(QUANTITIES if columns else ())} & set(map(meaning, nearest)):
        return nearest, True
    names = next(filter(_is_header, others), nearest)
    return names, names == nearest


def possible_headers(table: Table) -> Iterator[list[str]]:
    """Each line that could name the columns. Units and remarks may stand between a header and its data."""
    for line in map(_without_label, table.remarks):
        parted = split(line, table.separator)[table.margin :] if table.separator else []
        if len(names := parted if len(parted) == table.width else _spaced_names(line)) == table.width:
            yield names


def _nearest_names(table: Table) -> list[str]:
    width = table.margin + table.width
    for line in table.remarks[:20]:
        names = split(line, table.separator) if table.separator else []
        if (len(names) >= width or len(names := _spaced_names(line)) == width) and any(map(str.isalpha, line)):
            return names[table.margin :]
    return []


def _is_header(names: list[str]) -> bool:
    if (names[0] and meaning(names[0]) in REAL_AXES) or suggests_matsubara(" ".join(names)):
        return True
    meanings = set(map(meaning, names))
    return bool(meanings & {"re_delta", *QUANTITIES}) and (not names[0] or "frequency" in meanings)


def _without_label(line: str) -> str:
    """Only the names of "columns: w gamma" and "1:w 2:gamma"."""
    return re.sub(r"^[A-Za-z ]+: *|(?<![^\s,;])(\d+:|\(\d+\)|\[\d+\]) *", "", line[:500])


def _spaced_names(line: str) -> list[str]:
    if re.search(r"\s(vs\.?|versus|against)\s", line, re.IGNORECASE):  # a title, whose words are in no column's order
        return []
    line = re.sub(r"\b(re|im|real|imag)\s+(?=[dδ])", r"\1_", line, flags=re.IGNORECASE)
    return re.sub(r"\s+(?=[(\[])", "", line).replace(",", " ").replace('"', " ").split()
