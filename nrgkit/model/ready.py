"""The standard impurity models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations, permutations
from typing import Any, TypeVar, cast

import numpy as np

from nrgkit.bath import Bath, ConductionBand, FlatBand
from nrgkit.errors import InputError, finite, integer, positive
from nrgkit.model.model import LeadLike, Model
from nrgkit.model.operators import SPINS, FlavourLike, Operator, boson, c, c_dag, n, spin, total

Value = TypeVar("Value")
Baths = Bath | Sequence[Bath | None] | Mapping[FlavourLike, Bath | None] | LeadLike | Sequence[LeadLike] | None

MAX_ORBITALS = 6
MAX_CHANNELS = 5
CORE_DEPTH = 10  # in units of |U| + D: enough to keep the core filled, and no more, since depth costs precision


def anderson(U: float, eps: float | None = None, B: float = 0.0, bath: Baths = None) -> Model:
    """One orbital with a local repulsion.

        H = eps (n_up + n_dn) + U n_up n_dn + (B/2)(n_up - n_dn)

    Parameters
    ----------
    U
        Repulsion.
    eps
        Level, chemical potential included; by default -U/2, which is half filling.
    B
        Field: (B/2)(n_up - n_dn).
    bath
        One for both spins, a mapping from flavours to baths, a list of leads, or none for the atom.

    Examples
    --------
    >>> nk.anderson(U=0.2, bath=nk.FlatBand(0.04)).levels.diagonal()
    array([-0.1, -0.1])
    """
    return kanamori(U, J=0.0, orbitals=1, eps=eps, B=B, bath=bath)


def holstein(U: float, g: float, omega0: float, levels: int, eps: float | None = None, bath: Baths = None) -> Model:
    """One orbital whose charge n = n_up + n_dn displaces a phonon, `b = boson(levels)`.

        H = eps n + U n_up n_dn + omega0 b+ b + g (n - 1)(b + b+)

    Well below omega0, the electrons feel the repulsion U - 2 g^2 / omega0.

    Parameters
    ----------
    U
        Repulsion.
    g
        Electron-phonon coupling.
    omega0
        Energy of the phonon.
    levels
        States of the phonon that are kept; well above (g / omega0)^2 and T / omega0.
    eps
        Level, chemical potential included; by default -U/2, which is half filling.
    bath
        One for both spins, a mapping from flavours to baths, or none for the isolated site.

    Examples
    --------
    >>> site = nk.solve_exact(nk.holstein(U=0.0, g=0.1, omega0=0.2, levels=12), T=0.0)
    >>> round(site.expectation(nk.boson(12).dag() * nk.boson(12)), 6)  # (g / omega0)^2
    0.25
    """
    b, charge = boson(levels), n("up") + n("dn") - 1
    phonon = positive("omega0", omega0) * b.dag() * b + finite("g", g) * charge * (b + b.dag())
    return _with_baths(anderson(U, eps).hamiltonian + phonon, bath, 1, "orbitals", lambda bath: bath)


def kanamori(
    U: float,
    J: float,
    orbitals: int = 2,
    eps: float | Sequence[float] | None = None,
    Up: float | None = None,
    B: float = 0.0,
    bath: Baths = None,
) -> Model:
    """Orbitals with Hund's coupling, spin flip and pair hopping included. With u = up and d = dn,

        H = sum_a (eps_a n_a + U n_au n_ad + B S^z_a) + (Up - J) sum_(a<b, s) n_as n_bs
            + sum_(a != b) (Up n_au n_bd - J c+_au c_ad c+_bd c_bu + J c+_au c+_ad c_bd c_bu)

    Parameters
    ----------
    U
        Repulsion within an orbital.
    J
        Hund's coupling.
    orbitals
        Number of orbitals.
    eps
        Level, or one for each orbital; by default half filling.
    Up
        Repulsion between orbitals; by default U - 2J.
    B
        Field along z.
    bath
        One for all, one for each orbital, a mapping from flavours to baths, or a list of leads.

    Examples
    --------
    >>> len(nk.kanamori(U=2.0, J=0.3, orbitals=3).flavours)
    6
    """
    U, J, B = finite("U", U), finite("J", J), finite("B", B)
    orbitals = integer("orbitals", orbitals, 1, MAX_ORBITALS)
    Up = U - 2 * J if Up is None else finite("Up", Up)
    half_filling = -(U + (orbitals - 1) * (2 * Up - J)) / 2
    terms = [
        finite("eps", level) * (n("up", a) + n("dn", a)) + U * n("up", a) * n("dn", a) + B * _spin_density(a)["z"]
        for a, level in enumerate(_one_each("eps", half_filling if eps is None else eps, orbitals, "orbitals"))
    ]
    terms += [(Up - J) * n(s, a) * n(s, b) for a, b in combinations(range(orbitals), 2) for s in SPINS]
    for a, b in permutations(range(orbitals), 2):
        spin_flip = c_dag("up", a) * c("dn", a) * c_dag("dn", b) * c("up", b)
        pair_hopping = c_dag("up", a) * c_dag("dn", a) * c("dn", b) * c("up", b)
        terms.append(Up * n("up", a) * n("dn", b) - J * spin_flip + J * pair_hopping)
    return _with_baths(total(terms), bath, orbitals, "orbitals", lambda bath: bath)


def hund(
    U: float, J: float, orbitals: int = 3, eps: float | Sequence[float] | None = None, bath: Baths = None
) -> Model:
    """Orbitals with Hund's coupling and the symmetry SU(orbitals). With their total charge N and spin S,

        H = sum_a eps_a n_a + (U/2) N (N - 1) - J S^2

    Parameters
    ----------
    U
        Repulsion between any two electrons.
    J
        Hund's coupling.
    orbitals
        Number of orbitals.
    eps
        Level, or one for each orbital; by default half filling.
    bath
        One for all, one for each orbital, or a mapping from flavours to baths.

    Examples
    --------
    >>> nk.solve(nk.hund(U=2.0, J=0.5), T=0.1).symmetry
    'SU(2) spin x SU(3) orbital x U(1) charge'
    """
    U, J, orbitals = finite("U", U), finite("J", J), integer("orbitals", orbitals, 1, MAX_ORBITALS)
    levels = _one_each("eps", -U * (orbitals - 0.5) if eps is None else eps, orbitals, "orbitals")
    N = total(n(s, a) for s in SPINS for a in range(orbitals))
    S = [total(_spin_density(a)[axis] for a in range(orbitals)) for axis in "xyz"]
    H = total(finite("eps", level) * n(s, a) for a, level in enumerate(levels) for s in SPINS)
    H += U / 2 * (N * (N - 1)) - J * total(component * component for component in S)
    return _with_baths(H, bath, orbitals, "orbitals", lambda bath: bath)


def kondo(
    J: float | Sequence[float], S: float = 0.5, channels: int = 1, B: float = 0.0, D: float = 1.0, bath: Baths = None
) -> Model:
    """A local spin, coupled to the conduction electrons at its place: the flavours ("up", a) and ("dn", a).

        H = sum_a J_a S.s_a(0) + B S^z

    Parameters
    ----------
    J
        Exchange J S.s(0), or one for each channel; positive is antiferromagnetic.
    S
        Size of the local spin.
    channels
        Number of conduction bands.
    B
        Field on the local spin.
    D
        Half-width of the flat band that applies without a bath.
    bath
        The shape of the band: one for all, or one for each channel.

    Examples
    --------
    >>> nk.kondo(J=0.3, channels=2).space.size
    32
    """
    channels = integer("channels", channels, 1, MAX_CHANNELS)
    terms = [finite("B", B) * spin("z", S)]
    for a, coupling in enumerate(_one_each("J", J, channels, "channels")):
        terms += [finite("J", coupling) * spin(axis, S) * s for axis, s in _spin_density(a).items()]
    return _with_baths(total(terms), _flat_unless(bath, D), channels, "channels", _as_band)


def mahan(U: float, D: float = 1.0, bath: Bath | None = None) -> Model:
    """X-ray absorption from a deep core level "p" into the conduction electron "c" at its place.

        H = -U n_c (1 - n_p) + eps_p n_p

    The depth eps_p only shifts the threshold, from which frequencies are measured.

    Parameters
    ----------
    U
        Attraction of the core hole.
    D
        Half-width of the flat band that applies without a bath.
    bath
        The shape of the band.

    Examples
    --------
    >>> nk.mahan(U=0.5).core.name
    'p'
    """
    U, D = finite("U", U), positive("D", D)
    band = _as_band(_flat_unless(bath, D))
    return Model(-U * n("c") * (1 - n("p")) - CORE_DEPTH * (abs(U) + D) * n("p"), {"c": band}, core="p")


def _spin_density(a: int) -> dict[str, Operator]:
    up = c_dag("up", a) * c("dn", a)
    return {"x": (up + up.dag()) / 2, "y": (up - up.dag()) / 2j, "z": (n("up", a) - n("dn", a)) / 2}


def _one_each(name: str, value: Any, count: int, what: str) -> list:
    values = list(value) if isinstance(value, Sequence) or np.ndim(value) else [value] * count
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} entries, but {what} = {count}: give one, or one for each")
    return values


def _with_baths(H: Operator, bath: Baths, count: int, what: str, prepare: Callable[[Bath], Bath]) -> Model:
    pairs: Iterable[tuple[FlavourLike, Bath | None]]
    if any(isinstance(one, LeadLike) for one in (bath if isinstance(bath, Sequence) else [bath])):
        if prepare is _as_band:
            raise InputError("this model takes the shape of a band, not a Lead; write the exchange on a dot of its own")
        return Model(H, cast(LeadLike | Sequence[LeadLike], bath))
    if isinstance(bath, Mapping):
        pairs = bath.items()
    else:
        pairs = (((s, a), one) for a, one in enumerate(_one_each("bath", bath, count, what)) for s in SPINS)
    model = Model(H, {flavour: prepare(one) for flavour, one in pairs if one is not None})
    for flavour in set(model.flavours) - H.flavours:
        raise InputError(f"there is a bath for flavour ({flavour}), which this model does not have")
    return model


def _flat_unless(bath: Value | None, D: float) -> Value | Bath:
    if bath is None:
        return FlatBand(gamma=1.0, D=D)
    if D != 1:
        raise InputError("give either D or a bath, which has a bandwidth of its own")
    return bath


def _as_band(bath: Bath) -> Bath:
    return bath if isinstance(bath, ConductionBand) else ConductionBand(bath)
