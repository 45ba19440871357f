"""From the numbers in a file to a bath and a constant, with the words that say what was done."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nrgkit.bath import Bath, Tabulated
from nrgkit.bath.fitted import BathFit
from nrgkit.bath.retarded import constant_of
from nrgkit.bath.tabulated import ascending, noise_level
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.interfaces.exchange import hybridization_in
from nrgkit.parallel.warnings import collected_warnings

TO_GAMMA = {"gamma": 1.0, "im_delta": -1.0, "spectral": np.pi}
ROUNDING = 1e-7  # a smaller constant, relative to the coupling to the bath, is none
OTHER_T = 1e-3  # the relative difference from which a temperature is no rounded form of another


@dataclass(frozen=True)
class Reading:
    """`T` is that of Matsubara data. The `constant` of a Weiss field is the impurity's level."""

    what: str
    bath: Bath
    constant: float = 0.0
    is_weiss_field: bool = False
    T: float | None = None

    def __str__(self) -> str:
        if not self.constant:
            return self.what
        if self.is_weiss_field:
            return f"{self.what}; it holds the level {self.constant:.6g}"
        return f"{self.what}; its constant {self.constant:.6g} is added to the level"

    def check_temperature(self, T: float) -> None:
        if self.T is not None and abs(T - self.T) > OTHER_T * self.T:
            raise InputError(
                f"its lowest Matsubara frequency is pi T for T = {self.T:.6g}, but the run has T = {T:g}; "
                "the data fix the bath at their own temperature only"
            )


def reading_of(
    name: str,
    z: np.ndarray,
    values: np.ndarray,
    quantity: str,
    noise: float | None,
    real_part: np.ndarray | None = None,
) -> Reading:
    """For "im_delta" and "g0" the values are the complex Delta and G0, and else real. `real_part` is Re Delta."""
    is_weiss_field = quantity == "g0"
    what = f"{name} as {'G0' if is_weiss_field else 'Delta' if quantity == 'im_delta' else quantity}"
    if is_weiss_field:
        values = hybridization_in(z, values[:, None, None])[:, 0, 0]
    if not z.imag.any():
        if noise is not None:
            raise InputError("the key `noise` applies to Matsubara data only")
        is_complex = quantity in ("im_delta", "g0")
        table = _table(z.real, values.imag, "im_delta") if is_complex else _table(z.real, values.real, quantity)
        real_part = values.real if real_part is None and is_complex else real_part
        constant = 0.0 if real_part is None else constant_of(table, real_part[ascending(z.real)])
        return Reading(what, table, _beyond_rounding(constant, table), is_weiss_field)
    if quantity in ("gamma", "spectral"):
        raise InputError(f'Matsubara data are Delta or G0, so quantity is "im_delta" or "g0", not "{quantity}"')
    fit, messages = _fit(z.imag.tobytes(), values.astype(complex).tobytes(), noise)
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    what += f" on {len(z)} Matsubara frequencies, fitted within {fit.misfit:.1e}"
    return Reading(what, fit.bath, _beyond_rounding(fit.constant, fit.bath), is_weiss_field, np.abs(z).min() / np.pi)


@lru_cache(16)
def _fit(nu: bytes, Delta: bytes, noise: float | None) -> tuple[BathFit, list[str]]:
    """A run builds its model many times, and a sweep for each point."""
    from nrgkit.bath.fit import fit_bath

    with collected_warnings() as messages:
        return fit_bath(np.frombuffer(nu), np.frombuffer(Delta, complex), noise), messages


def _beyond_rounding(constant: float, bath: Bath) -> float:
    return constant if abs(constant) > ROUNDING * bath.weight**0.5 else 0.0


def _table(omega: np.ndarray, values: np.ndarray, quantity: str) -> Tabulated:
    gamma = TO_GAMMA[quantity] * values
    noise = noise_level(omega, gamma)
    if gamma.min() < -noise:
        found = f"gamma would be negative, {gamma.min():g} at w = {omega[gamma.argmin()]:g}"
        if gamma.max() > noise:
            raise InputError(f"{found}. The values change sign; mend the data, or choose other `columns`")
        other, meaning = ("gamma", "-Im Delta") if quantity == "im_delta" else ("im_delta", "Im Delta")
        raise InputError(f'{found}; if the values are {meaning}, set quantity = "{other}"')
    return Tabulated(omega, gamma)
