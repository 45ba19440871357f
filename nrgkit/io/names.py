"""What the names of a table's columns, and the remarks above them, say about its axis and its values."""

import re
from collections.abc import Sequence

from nrgkit.io.columns import Columns
from nrgkit.io.header import without_label

# Whole names, in lower case and without units or punctuation.
_FREQUENCY = re.compile(r"w|ω|om|omega|e|en|eps|epsilon|ε|energy|freq|frequency")
_AXIS = re.compile(rf"(({_FREQUENCY.pattern}|nu|\u03bd|x)(ef|mu|/\w+)?)?")  # too vague to choose a column by
_MATSUBARA = re.compile(r"i(w|ω|omega|nu)n?|(w|ω|omega|nu)n|tau|τ")
_REAL_PART = re.compile(r"-?(re|real)(delta|δ|hyb[a-z]*)(w|ω|omega|e|nu)?|(delta|δ)(w|ω|omega)?(re|real)")
_MEANINGS = {
    "gamma": re.compile(r"(gamma|\u03b3|-imag(delta|δ)?|-im(delta|δ)?)(w|ω|omega)?"),
    "im_delta": re.compile(r"((imag|im)(delta|δ)?|(delta|δ)(imag|im))(w|ω|omega)?"),
    "spectral": re.compile(r"(a|rho|\u03c1|dos|density|spectral|-im(delta|δ)?(w|ω|omega)?/(pi|π))(w|ω|omega|e)?"),
}

# Parts of free text, in lower case. Settings such as "rho = 0.5" or "tau = 2" do not count.
_SPECTRAL_TEXT = re.compile(
    r"(?<![a-z])([plt]?dos|rho|\u03c1|spectral|density.of.states|a(_\w{1,9})?[(_](w|ω|omega|e|nu|\u03bd|x))"
    r"(?![a-z]|\w* *=|\.\w)|/ ?(pi|π)(?![a-z])"
)
_IMAGINARY = r"(i[ *]?(w|ω|omega|nu)(_?n)?|(w|ω|omega|nu)_?n|tau|τ|matsubara freq\w*)"
_THEN_VALUE = r"( ?[(\[]\w+[)\]])?[\s,;|\"]+-?"  # right after the axis and its unit, unlike in a sentence
_MATSUBARA_TEXT = re.compile(
    rf"{_IMAGINARY}{_THEN_VALUE}((re|im|real|imag)_?)?(delta|δ|hyb\w*|gamma|g|re|im|real|imag)(?![a-z])[^=]*"
    rf"|(n|index|{_FREQUENCY.pattern}){_THEN_VALUE}((re|im) )?\w+\({_IMAGINARY}\)"
)


def is_frequency(name: str) -> bool:
    return bool(_FREQUENCY.fullmatch(_bare(name)))


def is_axis(name: str) -> bool:
    """Whether a name suits a real axis, which the first word of a title does not."""
    return bool(_AXIS.fullmatch(_bare(name)))


def is_imaginary_axis(name: str) -> bool:
    return bool(_MATSUBARA.fullmatch(_bare(name)))


def is_real_part(name: str) -> bool:
    return bool(_REAL_PART.fullmatch(_bare(name)))


def meaning(name: str) -> str | None:
    """The `quantity` that a name stands for."""
    return next((quantity for quantity, pattern in _MEANINGS.items() if pattern.fullmatch(_bare(name))), None)


def suggests_spectral(text: str) -> bool:
    return bool(_SPECTRAL_TEXT.search(text.lower()))


def suggests_matsubara(text: str) -> bool:
    return bool(_MATSUBARA_TEXT.fullmatch(without_label(text).lower().replace("\\", "").strip('" ')))


def best_names(table: Columns, columns: Sequence[int | str]) -> list[str]:
    """The header among the lines that could be one: the nearest with the names in ``columns``, or with an axis."""
    if asked := {column.casefold() for column in columns if isinstance(column, str)}:
        for names in (table.names, *table.other_names):
            if asked <= {name.casefold() for name in names}:
                return names
    if any(is_frequency(name) or is_imaginary_axis(name) or (columns and meaning(name)) for name in table.names):
        return table.names
    found = next(filter(_is_header, table.other_names), table.names)
    return table.names if found == table.names else found


def _is_header(names: list[str]) -> bool:
    if (names[0] and is_axis(names[0])) or suggests_matsubara(" ".join(names)):
        return True
    has_value = any(meaning(name) or is_real_part(name) for name in names)
    return has_value and (not names[0] or any(map(is_frequency, names)))


def _bare(name: str) -> str:
    name = re.sub(r"[(\[]\s*(m?ev|k|d|ry|ha|1/m?ev)\s*[)\]]", "", name.lower())
    return re.sub(r"[^\w/-]|_|(?<=.)-", "", name)
