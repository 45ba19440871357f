"""What every bath offers.

gamma(w) = pi sum_k |V_k|^2 delta(w - e_k),      Delta(z) = (1/pi) int dw gamma(w) / (z - w)
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.chain import Chain
from nrgkit.errors import InputError, finite, is_nearly_real, plain, positive, require_complete, unused_label

KINDS: dict[str, type["Bath"]] = {}  # a class joins when it is defined
INFINITESIMAL = 1e-32  # the 0 of w + i0, in bandwidths; its square root, seen at band edges, is still rounding
JUMP_WIDTH = 1e-4  # relative to its frequency; a bound state that is closer to a jump has about as little weight
OFF_EDGE = 1 + 1e-13
_BLOCK = 1 << 14  # elements of a frequency-by-node array that stay in the cache


@dataclass(frozen=True, eq=False)
class Bath(ABC):
    """The environment of one flavour. Baths are immutable and compare by value.

        gamma(w) = pi sum_k |V_k|^2 delta(w - e_k),    Delta(z) = (1/pi) int dw gamma(w) / (z - w)

    A subclass is a frozen dataclass whose fields are numbers, arrays, strings or baths. It sets `kind`, the name under
    which files know it, and defines `bandwidth`, `retarded` and `wilson_chain`. For a continuous gamma, subclass
    `Continuum`, which makes the chain. A finite bath also overrides `is_discrete`, and a symmetric one may override
    `is_symmetric` to allow charge SU(2).

    Examples
    --------
    >>> bath = nk.Semicircle(gamma=0.5)
    >>> round(bath.weight, 6), bath.bandwidth, bath.is_symmetric
    (0.25, 1.0, True)
    >>> bath.chain(Lambda=2, z=1, lowest=1e-3).hoppings[:2].round(2)
    array([0.5 , 0.49])
    """

    kind: ClassVar[str]
    holds_flavour: ClassVar[bool] = False  # the flavour is itself the bath's local orbital

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[unused_label(cls, "kind", KINDS)] = cls
        # A dataclass would otherwise write its own, which fail on arrays.
        cls.__eq__, cls.__hash__ = cls.__eq__, cls.__hash__  # type: ignore[method-assign]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        _check_class(cls)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        self.store(**self.parameters)

    @property
    @abstractmethod
    def bandwidth(self) -> float:
        """The largest |w| with weight."""

    @abstractmethod
    def retarded(self, z: np.ndarray) -> np.ndarray:
        """Delta(z) in the upper half plane. Callers use `hybridization`, which takes any z.

        Parameters
        ----------
        z
            A flat array with Im z > 0.
        """

    @abstractmethod
    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        """The work of `chain`. `nrgkit.bath.star_to_chain` makes a chain from levels and their weights.

        Parameters
        ----------
        Lambda, z, lowest
            As in `chain`, which has checked them.
        """

    @property
    def weight(self) -> float:
        """The sum of all |V_k|^2."""
        # The residue of Delta at infinity. On this circle the trapezoid rule is exact to rounding.
        z = (2 * self.bandwidth or 1.0) * np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
        return float(np.mean(z * self.retarded(z)).real)

    @property
    def is_symmetric(self) -> bool:
        """Whether gamma(w) = gamma(-w), to rounding. False is always safe."""
        return False

    @property
    def is_discrete(self) -> bool:
        """Whether the chain is exact, and so the same for every Lambda and z."""
        return self.weight == 0

    @property
    def is_fitted(self) -> bool:
        """Whether it was fitted to Matsubara data, which fix gamma at real frequencies only roughly."""
        return False

    @property
    def jumps(self) -> np.ndarray:
        """The frequencies at which gamma jumps. The real part of Delta diverges there, as a logarithm."""
        return np.zeros(0)

    def resolved_hybridization(self, z: np.ndarray) -> np.ndarray:
        """Delta for Dyson's equation, on or above the real axis."""
        return self.hybridization(self.resolved(z))

    def resolved(self, z: np.ndarray) -> np.ndarray:
        """Where Dyson's equation takes Delta for these frequencies.

        Beside a jump of gamma the logarithm binds a state for any coupling, often within rounding of the jump and with
        as little weight. A round frequency would hit it, and show a peak that the neighbouring ones know nothing of.
        So there Delta is taken slightly above the axis. At other band edges it is taken just outside.
        """
        widths = JUMP_WIDTH * np.maximum(np.abs(self.jumps), JUMP_WIDTH * self.bandwidth)
        heights = (widths - np.abs(np.real(z)[..., None] - self.jumps)).max(-1, initial=0)
        return np.real(z) * OFF_EDGE + 1j * np.maximum(np.imag(z), heights)

    def hybridization(self, z: ArrayLike) -> np.ndarray:
        """Delta(z) in either half plane.

        Parameters
        ----------
        z
            Complex frequencies. A real z stands for z + i0.
        """
        points = finite_array("the frequencies", z, complex)
        height = np.where(points.imag == 0, INFINITESIMAL * (self.bandwidth or 1.0), np.abs(points.imag))
        delta = self.retarded((points.real + 1j * height).ravel()).reshape(points.shape)
        return delta.real + 1j * np.abs(delta.imag) * np.where(points.imag < 0, 1, -1)

    def chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        """The Wilson chain, with its `hoppings` and site `energies`. The first hopping couples the impurity.

        Parameters
        ----------
        Lambda, z
            They give the mesh Lambda^(-z-k), with Lambda > 1 and 0 < z <= 1.
        lowest
            The chain ends with the last hopping that is not below this.
        """
        Lambda, z = finite("Lambda", Lambda), positive("z", z)
        if Lambda <= 1:
            raise InputError(f"Lambda must be larger than 1, not {Lambda:g}")
        if z > 1:
            raise InputError(f"z must be at most 1, not {z:g}")
        return self.wilson_chain(Lambda, z, positive("the lowest energy of a chain", lowest))

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments that make this bath again."""
        return {field.name: _frozen(getattr(self, field.name)) for field in fields(self) if field.init}

    def store(self, **values: object) -> None:
        """Set fields while the bath is being made, as Python numbers and read-only arrays.

        Parameters
        ----------
        **values
            The fields by name, for instance after `__post_init__` has checked them.
        """
        for name, value in values.items():
            object.__setattr__(self, name, _frozen(value))

    def to_record(self) -> dict[str, Any]:
        """The bath as a string, numbers, arrays and nested records; `bath_from_record` is the inverse."""
        record: dict[str, Any] = {"kind": self.kind}
        for name, value in self.parameters.items():
            if not isinstance(value, Bath | str) and np.asarray(value).dtype.kind not in "biufc":
                raise InputError(
                    f"{type(self).__name__} cannot be saved, since its field {name} is {value!r}: "
                    "the fields of a bath must be numbers, arrays, strings or baths"
                )
            record[name] = value.to_record() if isinstance(value, Bath) else value
        return record

    def _key(self) -> tuple[object, ...]:
        values = self.parameters.values()
        return type(self), *((v + 0.0).tobytes() if isinstance(v, np.ndarray) else v for v in values)  # -0.0 is 0.0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bath) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Callable[[], "Bath"], tuple]:
        return partial(type(self), **self.parameters), ()


@cache
def _check_class(cls: type[Bath]) -> None:
    require_complete(cls, "kind")
    arguments = list(inspect.signature(cls.__init__).parameters)[1:]
    lacks_decorator = "__dataclass_fields__" not in vars(cls) and inspect.get_annotations(cls).keys() - {"kind"}
    if lacks_decorator or set(arguments) != {field.name for field in fields(cls) if field.init}:
        raise InputError(
            f"the arguments of {cls.__name__} must be its fields, or it could be neither compared nor saved: "
            "declare them in the class, under @dataclass(frozen=True)"
        )


def _frozen(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.flags.writeable):
        value = np.array(value)
        value.setflags(write=False)
    return value


def bath_from_record(record: Mapping[str, Any]) -> Bath:
    """The bath that `Bath.to_record` describes."""
    values: dict[str, Any] = {name: bath_from_record(v) if isinstance(v, Mapping) else v for name, v in record.items()}
    kind = values.pop("kind", None)
    if kind not in KINDS:
        known = ", ".join(sorted(KINDS))
        raise InputError(f"unknown kind of bath {kind!r}: import the module that defines it; the kinds are {known}")
    try:
        return KINDS[kind](**values)
    except TypeError as error:
        raise InputError(f"a bath of kind {kind!r} cannot be made from {', '.join(values) or 'nothing'}") from error


def finite_array(name: str, values: ArrayLike, dtype: type = float) -> np.ndarray:
    """A checked copy of ``values``."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers") from error
    if dtype is not complex and array.dtype.kind == "c" and is_nearly_real(array):
        array = array.real
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise InputError(f"{name} must be {'' if dtype is complex else 'real '}numbers, not of type {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but there is {array[~np.isfinite(array)].flat[0]}")
    return array.astype(dtype)


def in_blocks(function: Callable[[np.ndarray], np.ndarray], z: np.ndarray, nodes: int) -> np.ndarray:
    """Evaluate a sum over ``nodes`` terms in bounded memory; ``function`` takes a column of frequencies."""
    step = max(1, _BLOCK // max(nodes, 1))
    parts = [function(z[start : start + step, None]) for start in range(0, max(len(z), 1), step)]
    return np.concatenate(parts, dtype=complex)
