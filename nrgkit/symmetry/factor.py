"""What nrgkit needs to know of a group: its irreps, their Clebsch-Gordan coefficients, and how to find multiplets."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cache
from math import prod
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from nrgkit.errors import InputError, require_complete, unused_label
from nrgkit.symmetry.network import Network

_CLASSES: dict[str, type["Factor"]] = {}
_INSTANCES: dict[type, Any] = {}


class _Algebra(Protocol):
    def dag(self) -> Self: ...
    def __mul__(self, other: Any) -> Self: ...
    def __sub__(self, other: Any) -> Self: ...


Polynomial = TypeVar("Polynomial", bound=_Algebra)  # an Operator of the model


class Factor(ABC):
    """One factor of a symmetry group. A subclass has one instance, which files know by its `name`.

    Irreps are whole numbers, and 0 is the trivial one. The group acts through one `generator`, which is a sum over
    the impurity and the sites of the chain. It need not be Hermitian, so it can hold two Hermitian operators, as
    J+ = J_x + i J_y does. A group that needs several generators gets their matrices as one stack.
    """

    name: ClassVar[str]
    # For estimates of memory, with a few hundred kept states: how many equal blocks the factor is worth, and how many
    # states a multiplet holds.
    typical_blocks: ClassVar[float] = 2.0
    typical_dim: ClassVar[float] = 1.0
    parameters: ClassVar[int] = 0  # of a continuous group, for the same purpose

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _CLASSES[unused_label(cls, "name", _CLASSES)] = cls

    def __new__(cls) -> Self:
        if cls not in _INSTANCES:
            require_complete(cls, "name")
            _INSTANCES[cls] = super().__new__(cls)
        return _INSTANCES[cls]

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), ()

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def dim(self, a: int) -> int:
        """The number of components of an irrep."""

    @abstractmethod
    def dual(self, a: int) -> int:
        """The irrep with which a couples to the trivial one."""

    @abstractmethod
    def fuse(self, a: int, b: int) -> Sequence[int]:
        """The irreps in a x b, each as often as it occurs."""

    @abstractmethod
    def cg(self, a: int, b: int, c: int) -> np.ndarray:
        """The real <a m_a, b m_b | c m_c> as [m_a, m_b, m_c], for c in a x b.

        Where c occurs more than once, a last axis counts its copies. Signs are free, except that coupling to the
        trivial irrep is the identity.
        """

    @abstractmethod
    def labels(self, generator: np.ndarray) -> np.ndarray:
        """A Hermitian matrix with whole eigenvalues, which is a on the first component of each multiplet of irrep a."""

    @abstractmethod
    def raising(self, generator: np.ndarray) -> np.ndarray | None:
        """A matrix that annihilates the first components, and shortens no other state. None if all states are first."""

    @abstractmethod
    def components(self, generator: np.ndarray, a: int, first: np.ndarray) -> list[np.ndarray]:
        """All components of multiplets of irrep a, in the order of `cg`, from the first; each is [state, multiplet]."""

    def contract(self, network: Network, irreps: dict[str, int]) -> np.ndarray:
        """The value of a network, as [copy of each vertex]. A group with large irreps has a shorter way."""
        triples = [[irreps[x] for x in vertex] for vertex in network.vertices]
        values = np.zeros([fusion(self, a, b)[c] for a, b, c in triples])
        for copies in np.ndindex(values.shape):
            coefficients = [clebsch_gordan(self, a, b, c)[..., copy] for (a, b, c), copy in zip(triples, copies)]
            values[copies] = _contracted(network.vertices, coefficients)
        return values

    def additive_label(self, generator: Polynomial) -> Polynomial:
        """`labels` as an operator, if it adds up over the sites as a charge or 2 J_z does, and otherwise zero.

        Thermodynamics reads the total spin and charge from it. Override it together with `weights`.
        """
        return generator * 0

    def weights(self, a: int) -> Sequence[int] | np.ndarray:
        """The eigenvalues of `additive_label` within a multiplet, in any order; a column for each generator."""
        return [a] * self.dim(a)


class AbelianFactor(Factor):
    """A group whose generator counts a whole charge. A subclass needs only a `name` and `irrep`."""

    @abstractmethod
    def irrep(self, charge: int) -> int:
        """What the group conserves of a charge, such as its remainder on division by N."""

    def dim(self, a: int) -> int:
        return 1

    def dual(self, a: int) -> int:
        return self.irrep(-a)

    def fuse(self, a: int, b: int) -> Sequence[int]:
        return (self.irrep(a + b),)

    def cg(self, a: int, b: int, c: int) -> np.ndarray:
        return np.ones((1, 1, 1))

    def labels(self, generator: np.ndarray) -> np.ndarray:
        def irreps(charges: np.ndarray) -> np.ndarray:
            # What is not whole stays so, and is refused later.
            return charges + [self.irrep(x) - x for x in np.rint(charges).astype(int).tolist()]

        if np.count_nonzero(generator) == np.count_nonzero(generator.diagonal()):
            return np.diag(irreps(generator.diagonal().real))
        charges, states = np.linalg.eigh(generator)
        return states * irreps(charges) @ states.conj().T

    def raising(self, generator: np.ndarray) -> None:
        return None

    def components(self, generator: np.ndarray, a: int, first: np.ndarray) -> list[np.ndarray]:
        return [first]


def factor_named(name: str) -> Factor:
    """The factor with this name. A subclass of `Factor` is known from the moment that it is defined."""
    if name not in _CLASSES:
        raise InputError(
            f"unknown symmetry {name!r}: import the module that defines it; the known ones are {', '.join(_CLASSES)}"
        )
    return _CLASSES[name]()


@cache
def fusion(factor: Factor, a: int, b: int) -> dict[int, int]:
    """`factor.fuse`, checked: the irreps in a x b, each with the number of its copies."""
    irreps = tuple(map(int, factor.fuse(a, b)))
    if sum(map(factor.dim, irreps)) != factor.dim(a) * factor.dim(b):
        raise InputError(
            f"the dimensions of {factor} do not add up in {a} x {b} = {irreps}: mend dim or fuse, "
            "which lists an irrep as often as it occurs"
        )
    if irreps.count(0) != (b == factor.dual(a)):
        raise InputError(f"dual and fuse of {factor} disagree on whether {a} x {b} holds the trivial irrep 0")
    return dict(Counter(irreps))


@cache
def clebsch_gordan(factor: Factor, a: int, b: int, c: int) -> np.ndarray:
    """`factor.cg`, checked, as [m_a, m_b, m_c, copy]. It is zero if c is not in a x b."""
    dims, copies = (factor.dim(a), factor.dim(b), factor.dim(c)), fusion(factor, a, b).get(c)
    if not copies:
        return np.zeros((*dims, 1))
    cg, which = np.asarray(factor.cg(a, b, c)), f"the Clebsch-Gordan coefficients of {factor} for {a} x {b} -> {c}"
    if cg.shape != (shape := dims + (copies,) * (copies > 1)) or np.iscomplexobj(cg):
        raise InputError(f"{which} must be a real array of shape {shape}, not {cg.dtype} of shape {cg.shape}")
    columns = cg.reshape(dims[0] * dims[1], -1)
    if not np.abs(columns.T @ columns - np.eye(columns.shape[1])).max() < 1e-12:
        raise InputError(f"{which} are not orthonormal")
    if 0 in (a, b) and np.abs(columns - np.eye(dims[2])).max() > 1e-12:
        raise InputError(f"{which} must be the identity, since 0 is the trivial irrep")
    return cg.astype(float).reshape(*dims, copies)


def _contracted(vertices: Sequence[str], coefficients: list[np.ndarray]) -> float:
    if all(cg.size == 1 for cg in coefficients):  # nothing to sum over
        return prod(cg.item() for cg in coefficients)
    tensor, open_indices = coefficients[0], vertices[0]
    for name, cg in zip(vertices[1:], coefficients[1:]):
        remaining = "".join(sorted(set(open_indices) ^ set(name)))
        tensor, open_indices = np.einsum(f"{open_indices},{name}->{remaining}", tensor, cg), remaining
    return float(tensor.sum())  # a trivial irrep may be left open
