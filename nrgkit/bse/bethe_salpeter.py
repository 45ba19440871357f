"""Generalized susceptibilities and irreducible vertices of one orbital with spin symmetry.

In each channel, as matrices in (nu, nu') at a fixed omega, with the diagonal bubble chi0:

    chi = chi0 / T - chi0 F chi0,           F = Gamma - T Gamma chi0 F,

    chi0 = -G(nu) G(nu + omega)  (density, magnetic),       +-G(nu) G(omega - nu) / 2  (singlet, triplet).

Solved in a finite box, the second equation leaves in Gamma the ladder over all frequencies outside, an error that falls
only as 1/size. Out there F no longer depends on the frequency, so all of them enter as one further row and column, with
the weight T sum chi0. That row is the vertex's own limit, which assumes no constant bare vertex.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError, integer
from nrgkit.estimators.selection import SelectionRules
from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS, n
from nrgkit.model.relabelling import has_spin_flip
from nrgkit.nrg.settings import energy_range
from nrgkit.solution.base import Solution
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.vertex import ThreePointVertex, Vertex

SPIN_CHANNELS = ("density", "magnetic", "singlet", "triplet")
PAIR_BUBBLE = {"singlet": 0.5, "triplet": -0.5}
LARGEST_BOX = 2048
FAR = 10**4  # times the reach of the box: where the vertex has its limit
DEFAULT_BOXES = (16, 256)
REACH = 6  # the default box, in units of the largest energy of the model


@dataclass(frozen=True, eq=False)
class Channel:
    """What `bethe_salpeter` returns.

    Attributes
    ----------
    n
        The fermionic indices of the box.
    bubble
        chi0, as [n].
    vertex, susceptibility, irreducible
        F, chi and Gamma, as [n, n'].

    Examples
    --------
    >>> density = nk.bethe_salpeter(nk.solve_exact(nk.anderson(U=1.0), T=0.5), "density", n_max=2)
    >>> density.n, density.irreducible.shape
    (array([-2, -1,  0,  1]), (4, 4))
    """

    n: np.ndarray
    bubble: np.ndarray
    vertex: np.ndarray
    susceptibility: np.ndarray
    irreducible: np.ndarray


def bethe_salpeter(solution: Solution, channel: str, m: int = 0, n_max: int | None = None) -> Channel:
    """The generalized susceptibility and the irreducible vertex of one channel, as matrices in (nu, nu').

        chi = chi0 / T - chi0 F chi0,    F = Gamma - T Gamma chi0 F

    Parameters
    ----------
    solution
        Of one orbital with spin symmetry, at T > 0.
    channel
        "density", "magnetic", "singlet" or "triplet".
    m
        The index of omega = 2m pi T.
    n_max
        The box has twice as many frequencies a side, centred where the bubble is largest. By default it reaches six
        times the largest energy of the model.

    Examples
    --------
    >>> atom = nk.solve_exact(nk.anderson(U=0.01), T=0.5)
    >>> print(nk.bethe_salpeter(atom, "magnetic").irreducible.real.mean().round(3))  # -U at weak coupling
    -0.01
    """
    one_of("channel", channel, SPIN_CHANNELS)
    indices = _box(solution, m, n_max, channel in PAIR_BUBBLE)
    T, bubble, far = solution.T, _bubble(solution, channel, m, indices), FAR * (np.abs(indices).max() + 1)
    # The far row and the far column differ, since F keeps its features along nu' = +-nu at any distance.
    bordered = _vertex(solution, channel, m, np.append(indices, far), np.append(indices, 2 * far))
    weights = np.append(T * bubble, _outer_sum(solution, channel, m, indices))
    F, irreducible = bordered[:-1, :-1], np.linalg.solve(np.eye(len(weights)) - bordered * weights, bordered)[:-1, :-1]
    susceptibility = np.diag(bubble) / T - bubble[:, None] * F * bubble
    return Channel(indices, bubble, F, susceptibility, irreducible)


def ladder_correction(solution: Solution, couplings: Sequence[float], m: int, n_max: int | None) -> list[float]:
    """What the Bethe lattice adds to the impurity's S_z susceptibility, for each coupling +-t^2.

    The lattice's equation is 1/chi_q = T (1/chi0_q + T Gamma), with 1/chi0_q = 1/chi0 + coupling. Eliminating Gamma
    with the impurity's own equation leaves, for b = chi0_q - chi0 and the three-point vertex L = 1 - T sum F chi0,

        chi_q - chi = (T/2) L b (1 + T F b)^-1 L.

    b falls as 1/nu^4, so a small box is enough; and this form passes through the divergences of Gamma.
    """
    indices, T = _box(solution, m, n_max, False), solution.T
    three_point, four_point = ladder_vertices(solution)
    solution.prepare(three_point, four_point)
    bubble, F = _bubble(solution, "magnetic", m, indices), _vertex(solution, "magnetic", m, indices, indices)
    L = three_point.matsubara(m, indices)
    non_local = [bubble / (1 + coupling * bubble) - bubble for coupling in couplings]
    return [float(np.real(T / 2 * (L * b) @ np.linalg.solve(np.eye(len(b)) + T * F * b, L))) for b in non_local]


def ladder_vertices(solution: Solution) -> tuple[ThreePointVertex, Vertex]:
    up, dn = solution.model.flavours
    return solution.three_point_vertex(up, up, n(up) - n(dn)), solution.spin_vertex("magnetic", (up.orbital,) * 4)


def check_one_orbital(model: Model) -> None:
    names, orbitals = tuple(f.name for f in model.flavours), {f.orbital for f in model.flavours}
    one_orbital = names == SPINS and len(orbitals) == 1 and not model.space.spins
    if not (one_orbital and has_spin_flip(model) and len(set(map(model.baths.get, model.flavours))) == 1):
        raise InputError(
            "the Bethe-Salpeter equation needs one orbital with spin symmetry: no field, no magnetic order"
        )
    if SelectionRules(model).has_pairing or model.bath_blocks:
        raise InputError("the Bethe-Salpeter equation needs the normal state, and a bath that does not mix the spins")
    if model.levels[0, 1] or any(bath.holds_flavour for bath in model.baths.values()):
        raise InputError("the Bethe-Salpeter equation needs an Anderson model without a field")


def default_n_max(solution: Solution, m: int = 0) -> int:
    return int(np.clip(REACH * _least_n_max(solution, m), *DEFAULT_BOXES))


def _least_n_max(solution: Solution, m: int) -> float:
    return _largest_energy(solution.model) / (2 * np.pi * solution.T) + abs(m) / 2


def _largest_energy(model: Model) -> float:
    return max([model.energy_scale, *(2 * bath.weight**0.5 for bath in model.baths.values())]) or energy_range(model)


def _box(solution: Solution, m: int, n_max: int | None, pairs: bool) -> np.ndarray:
    if not isinstance(solution, Solution):
        raise InputError(f"expected the solution of an impurity model, not {type(solution).__name__}")
    check_one_orbital(model := solution.model)
    m = integer("m", m, -(10**9), 10**9)
    if solution.T == 0:
        raise InputError("the Bethe-Salpeter equation is solved on Matsubara frequencies, which need T > 0")
    n_max = default_n_max(solution, m) if n_max is None else integer("n_max", n_max, 1, LARGEST_BOX)
    if n_max < (needed := _least_n_max(solution, m)):
        warnings.warn(
            f"a box with n_max = {n_max} ends below the energy {_largest_energy(model):g} of the model, so the "
            f"Bethe-Salpeter equation is not accurate: it needs n_max above {needed:.0f}, or a higher temperature",
            AccuracyWarning,
            stacklevel=3,
        )
    return np.arange(-n_max, n_max) + (m if pairs else -m) // 2


def _bubble(solution: Solution, channel: str, m: int, indices: np.ndarray) -> np.ndarray:
    partners = m - 1 - indices if channel in PAIR_BUBBLE else indices + m
    return PAIR_BUBBLE.get(channel, -1) * solution.green().matsubara([indices, partners])[..., 0, 0].prod(0)


def _vertex(solution: Solution, channel: str, m: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    vertex = solution.spin_vertex(channel, (solution.model.flavours[0].orbital,) * 4, "estimator")
    return vertex.matsubara(m, rows[:, None], columns, channel="pp" if channel in PAIR_BUBBLE else "ph")


def _outer_sum(solution: Solution, channel: str, m: int, box: np.ndarray) -> complex:
    """T sum chi0 outside the box. Beyond a much wider box, chi0 is a constant over nu^2."""
    steps = np.arange(1, 16 * len(box) + 2 * abs(m))
    terms = _bubble(solution, channel, m, np.array([box[0] - steps, box[-1] + steps])).sum(0)
    last = len(box) / 2 + steps[-1] - 0.5
    return complex(solution.T * (terms.sum() + terms[-1] * last**2 / (last + 0.5)))
