"""A file with a hybridization, and the keys that say how to read it. `read_bath` explains them."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.errors import AccuracyWarning, InputError, non_negative, positive
from nrgkit.interfaces import archives, ljubljana
from nrgkit.interfaces.reading import Reading, reading_of
from nrgkit.interfaces.triqs_reader import read_triqs
from nrgkit.interfaces.w2dynamics_reader import is_w2dynamics, read_w2dynamics
from nrgkit.io.tables import Curve, MatsubaraTable, guess_quantity, read_curve, read_matsubara

Format = Literal["auto", "plain", "ljubljana", "matsubara", "triqs", "w2dynamics"]
Quantity = Literal["gamma", "im_delta", "spectral", "g0"]
Decimal = Literal[".", ","]


@dataclass(frozen=True)
class BathFile:
    path: str | os.PathLike[str]
    format: Format = "auto"
    columns: Sequence[int | str] | None = None
    quantity: Quantity | None = None
    decimal: Decimal | None = None
    D: float | None = None
    dataset: str | None = None
    block: str | None = None
    orbital: int | None = None
    noise: float | None = None

    def read(self) -> Reading:
        check_choice("format", self.format, get_args(Format))
        check_choice("quantity", self.quantity or "gamma", get_args(Quantity))
        check_choice("decimal", self.decimal or ".", get_args(Decimal))
        D = None if self.D is None else positive("D", self.D)
        non_negative("noise", self.noise or 0)
        if self.format in ("triqs", "w2dynamics") or (self.format == "auto" and archives.is_hdf5(self.path)):
            self._check_unused("an archive", "columns", "decimal")
            reading = self._archive()
        else:
            self._check_unused("a text table", "dataset", "block", "orbital")
            reading = self._ljubljana() if self.format == "ljubljana" else self._text()
        if reading.T is not None:
            self._check_unused("Matsubara data", "D")
            return reading
        return replace(reading, bath=ljubljana.cut(_table_of(reading), D))

    def _archive(self) -> Reading:
        with archives.opened(self.path) as file:
            if self.format == "w2dynamics" or (self.format == "auto" and is_w2dynamics(file)):
                function = read_w2dynamics(file, self.dataset)
            else:
                function = read_triqs(file, self.dataset, any_name=self.quantity is not None)
            values = function.element(self.block, self.orbital)
        with self._about_file():
            if self.quantity is None and values.real.any() and not values.imag.any():
                raise InputError('the function is real; set quantity = "gamma" or "spectral" to say what it is')
            return reading_of(function.name, function.z, values, self._quantity_of(function.name), self.noise)

    def _text(self) -> Reading:
        if self.format == "matsubara":
            return self._matsubara()
        try:
            curve = read_curve(self.path, self.columns, self.decimal)
        except MatsubaraTable:
            if self.format == "plain":
                raise
            return self._matsubara()
        quantity, doubt = (self.quantity, "") if self.quantity else guess_quantity(self.path, curve)
        if np.iscomplexobj(curve.values) and quantity == "im_delta":
            quantity = self._quantity_of(curve.name)
        reading = self._on_real_axis(curve, quantity)
        if doubt:
            warnings.warn(f"{self.path} was read as gamma, but {doubt}", AccuracyWarning, stacklevel=4)
        has_header = curve.is_sure and curve.name
        if self.format == "auto" and not has_header and re.fullmatch(r"Delta.*\.dat", Path(self.path).name):
            ljubljana.warn_if_rules_differ(self.path, _table_of(reading), self.D)
        return reading

    def _matsubara(self) -> Reading:
        curve = read_matsubara(self.path, self.columns, self.decimal, self.format == "matsubara")
        with self._about_file():
            return reading_of("the table", 1j * curve.omega, curve.values, self._quantity_of(curve.name), self.noise)

    def _ljubljana(self) -> Reading:
        curve = read_curve(self.path, self.columns or (1, 2), self.decimal)
        rows = _table_of(self._on_real_axis(curve, self.quantity or "gamma"))
        bath = ljubljana.by_ljubljana_rules(self.path, rows, self.D or 1.0)
        if self.D is None and ljubljana.cut(rows, 1.0).weight < (1 - ljubljana.NOTICEABLE) * rows.weight:
            message = f"{self.path} has weight beyond |w| = 1, where its band ends; set D to the run's bandrescale"
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return Reading("the table by the rules of NRG Ljubljana", bath)

    def _on_real_axis(self, curve: Curve, quantity: str) -> Reading:
        with self._about_file():
            if np.iscomplexobj(curve.values):
                if quantity in ("gamma", "spectral"):
                    raise InputError('the values are complex; if they are Delta itself, set quantity = "im_delta"')
                return reading_of("the table", curve.omega, curve.values, quantity, self.noise)
            if quantity == "g0":
                raise InputError("G0 needs its real and its imaginary part, as in columns = [1, 2, 3]")
            values = 1j * curve.values if quantity == "im_delta" else curve.values
            return reading_of("the table", curve.omega, values, quantity, self.noise, curve.real_part)

    def _quantity_of(self, name: str) -> str:
        """Of a complex function."""
        meaning = archives.meaning(name)
        if meaning == "other" and not self.quantity:
            if not self.dataset:
                raise InputError(f'by its name, {name} is neither Delta nor G0; quantity = "im_delta" insists')
            message = f'{self.path}: {name} was read as Delta, despite its name; quantity = "im_delta" confirms that'
            warnings.warn(message, AccuracyWarning, stacklevel=5)
        return self.quantity or ("g0" if meaning == "G0" else "im_delta")

    def _check_unused(self, kind: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"the key `{key}` does not apply to {kind}")

    @contextmanager
    def _about_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def check_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{key} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _table_of(reading: Reading) -> Tabulated:
    assert isinstance(reading.bath, Tabulated)
    return reading.bath
