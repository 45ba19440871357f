"""What every bath offers.

gamma(w) = pi sum_k |V_k|^2 delta(w - e_k),      Delta(z) = (1/pi) int dw gamma(w) / (z - w)
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.chain import Chain
from nrgkit.errors import InputError, finite, positive

_KINDS: dict[str, type["Bath"]] = {}
_INFINITESIMAL = 1e-32  # the 0 of w + i0, in bandwidths; its square root, seen at band edges, is still rounding
JUMP_WIDTH = 1e-4  # relative to its frequency; a bound state that is closer to a jump has about as little weight
OFF_EDGE = 1 + 1e-13
_BLOCK = 1 << 14  # elements of a frequency-by-node array that stay in the cache


@dataclass(frozen=True, eq=False)
class Bath(ABC):
    """The environment of one flavour. Baths are immutable and compare by value."""

    _kind: ClassVar[str]
    holds_flavour: ClassVar[bool] = False  # the flavour is itself the bath's local orbital

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            _KINDS[cls._kind] = cls

    @property
    @abstractmethod
    def weight(self) -> float:
        """The sum of all |V_k|^2."""

    @property
    @abstractmethod
    def bandwidth(self) -> float:
        """The largest |w| with weight."""

    @property
    @abstractmethod
    def is_symmetric(self) -> bool:
        """Whether gamma(w) = gamma(-w), to rounding."""

    @property
    def is_discrete(self) -> bool:
        """Whether the chain is exact, and so the same for every Lambda and z."""
        return self.weight == 0

    @property
    def jumps(self) -> np.ndarray:
        """The frequencies at which gamma jumps. The real part of Delta diverges there, as a logarithm."""
        return np.zeros(0)

    def resolved_hybridization(self, z: np.ndarray) -> np.ndarray:
        """Delta for Dyson's equation, on or above the real axis.

        Beside a jump of gamma the logarithm binds a state for any coupling, often within rounding of the jump and with
        as little weight. A round frequency would hit it, and show a peak that the neighbouring ones know nothing of.
        So there Delta is taken slightly above the axis. At other band edges it is taken just outside.
        """
        widths = JUMP_WIDTH * np.maximum(np.abs(self.jumps), JUMP_WIDTH * self.bandwidth)
        heights = (widths - np.abs(np.real(z)[..., None] - self.jumps)).max(-1, initial=0)
        return self.hybridization(np.real(z) * OFF_EDGE + 1j * np.maximum(np.imag(z), heights))

    def hybridization(self, z: ArrayLike) -> np.ndarray:
        """Delta(z) in either half plane. A real z stands for z + i0."""
        points = finite_array("the frequencies", z, complex)
        height = np.where(points.imag == 0, _INFINITESIMAL * (self.bandwidth or 1.0), np.abs(points.imag))
        delta = self._retarded((points.real + 1j * height).ravel()).reshape(points.shape)
        return delta.real + 1j * np.abs(delta.imag) * np.where(points.imag < 0, 1, -1)

    def chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        """The Wilson chain for the mesh Lambda^(-z-k), up to the last hopping that is not below ``lowest``."""
        if finite("Lambda", Lambda) <= 1:
            raise InputError(f"Lambda must be larger than 1, not {Lambda:g}")
        if positive("z", z) > 1:
            raise InputError(f"z must be at most 1, not {z:g}")
        return self._chain(float(Lambda), float(z), positive("the lowest energy of a chain", lowest))

    def to_record(self) -> dict[str, Any]:
        """The bath as a string, numbers, arrays and nested records; `bath_from_record` is the inverse."""
        values = {name: v.to_record() if isinstance(v, Bath) else v for name, v in self._arguments().items()}
        return {"kind": self._kind, **values}

    @abstractmethod
    def _retarded(self, z: np.ndarray) -> np.ndarray:
        """Delta for a flat array with Im z > 0."""

    @abstractmethod
    def _chain(self, Lambda: float, z: float, lowest: float) -> Chain: ...

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _store(self, **values: object) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            object.__setattr__(self, name, value)

    def _key(self) -> tuple[object, ...]:
        values = self._arguments().values()
        return type(self), *((v + 0.0).tobytes() if isinstance(v, np.ndarray) else v for v in values)  # -0.0 is 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bath) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[type["Bath"], tuple[Any, ...]]:
        return type(self), tuple(self._arguments().values())


def bath_from_record(record: Mapping[str, Any]) -> Bath:
    """The bath that `Bath.to_record` describes."""
    values: dict[str, Any] = {name: bath_from_record(v) if isinstance(v, Mapping) else v for name, v in record.items()}
    kind = values.pop("kind", None)
    if kind not in _KINDS:
        raise InputError(f"unknown kind of bath {kind!r}; the kinds are {', '.join(sorted(_KINDS))}")
    try:
        return _KINDS[kind](**values)
    except TypeError as error:
        raise InputError(f"a bath of kind {kind!r} cannot be made from {', '.join(values) or 'nothing'}") from error


def finite_array(name: str, values: ArrayLike, dtype: type = float) -> np.ndarray:
    """A checked copy of ``values``."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise InputError(f"{name} must be {'' if dtype is complex else 'real '}numbers, not of type {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but there is {array[~np.isfinite(array)].flat[0]}")
    return array.astype(dtype)


def in_blocks(function: Callable[[np.ndarray], np.ndarray], z: np.ndarray, nodes: int) -> np.ndarray:
    """Evaluate a sum over ``nodes`` terms in bounded memory; ``function`` takes a column of frequencies."""
    result = np.empty(len(z), complex)
    step = max(1, _BLOCK // max(nodes, 1))
    for start in range(0, len(z), step):
        result[start : start + step] = function(z[start : start + step, None])
    return result
