"""Linear transport through the impurity, from its Green's function.

Electrons pass elastically from lead j to lead i with the probability t_ij = 4 tr[gamma_i G gamma_j G^dagger]. What the
interaction scatters leaves through all leads in proportion to their coupling, as from Buttiker's voltage probe. That is
exact where Im Sigma vanishes, as in a Fermi liquid at T = 0, and for leads with proportional gammas, where it is the
formula of Meir and Wingreen (PRL 68, 2512).

With pairing, the electrons and the holes of a lead are two terminals at opposite voltages, which adds Andreev
reflection. A flavour that is the local orbital of a band is scattered by the rest of the impurity. With the band's own
g = 1 / (w - Delta) and the T matrix of G = g + g T g, it has t = Im g Im T.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nrgkit.bath import Bath
from nrgkit.errors import AccuracyWarning, InputError, integer
from nrgkit.model.bath_blocks import Rows, baths_of, hybridization_among
from nrgkit.model.model import Model
from nrgkit.model.operators import Fermion, Flavour
from nrgkit.symmetry.connected import connected_sets

REACH, POINTS = 20, 800  # the thermal window in units of T, and its quadrature
STEP, DIVISIONS = 0.05, 8  # the relative change of G above which a cell is divided, and how often that is repeated
DOUBTFUL = 0.01  # of the conductance


@dataclass(frozen=True)
class Circuit:
    """Each lead is a share of some baths. `source` is biased, and the current is that into `drain`."""

    leads: list[tuple[float, dict[Flavour, Bath]]]
    source: int
    drain: int
    rows: Rows
    sign: int = 1


@dataclass(frozen=True)
class Transport:
    """The current per voltage, and that per difference of temperature."""

    conductance: float
    thermoelectric: float

    @property
    def thermopower(self) -> float:
        return -self.thermoelectric / self.conductance if self.conductance else np.nan


def terminals(model: Model, leads: Sequence[int] | None, has_pairing: bool) -> Circuit:
    rows = tuple(Fermion(creates, f) for creates in (False, True)[: 1 + has_pairing] for f in model.flavours)
    if leads is None and len(model.leads) < 2:
        baths = {flavour: bath for flavour, bath in model.baths.items() if not bath.is_discrete}
        if not baths or any(block.is_paired for block in model.bath_blocks):
            raise InputError("a conductance needs leads, but no flavour has a continuous bath in the normal state")
        return Circuit([(0.5, baths)] * 2, 0, 1, rows)
    if leads is None and len(model.leads) > 2:
        raise InputError(f"the model has {len(model.leads)} leads: name the source and the drain, as in leads=(0, 1)")
    if np.shape(chosen := (0, 1) if leads is None else leads) != (2,) or len(model.leads) < 2:
        raise InputError(f"leads takes the places of two of the model's {len(model.leads)} leads, not {leads!r}")
    source, drain = (integer("the place of a lead", place, 0, len(model.leads) - 1) for place in chosen)
    own = [baths_of(lead.pieces()) for lead in model.leads]
    if source == drain or any(all(bath.is_discrete for bath in own[i].values()) for i in (source, drain)):
        raise InputError("the source and the drain must be two different leads, each coupled and with a continuum")
    normal = [i for i in (source, drain) if not model.leads[i].is_superconducting]
    if not normal:
        raise InputError("between two superconductors there is no linear conductance; see supercurrent")
    if len(normal) == 1 and len(model.leads) > 2:
        raise InputError("with further leads, G does not give the current into a superconductor: name two normal leads")
    # All that leaves the one normal lead goes into the superconductor.
    return Circuit([(1.0, baths) for baths in own], normal[0], normal[-1], rows, 1 if len(normal) == 2 else -1)


def transport(circuit: Circuit, T: float, retarded: Callable[[np.ndarray], np.ndarray]) -> Transport:
    """`retarded` gives G[w, a, b] over the circuit's rows; T is positive."""
    (x, G), rows = _resolved(lambda x: retarded(T * x)), circuit.rows
    window = np.gradient(x) / np.cosh(x / 2) ** 2
    charges = np.array([-1 if row.creates else 1 for row in rows])
    # [lead, electrons or holes, w, a, b]. The quasiparticles of a superconductor are neither, but it is never biased.
    deltas = np.array([share * hybridization_among(baths, rows, T * x, False) for share, baths in circuit.leads])
    gammas = (1j * (deltas - deltas.conj().mT) / 2)[:, None] * np.array([charges > 0, charges < 0])[:, None, :, None]
    gammas, G = _of_bands(circuit, gammas, G, T * x)
    parts = [_passage(gammas[..., block[:, None], block], G[:, block[:, None], block]) for block in _blocks(G, gammas)]
    passage, doubt = (sum(each) * window / window.sum() / (1 + (charges < 0).any()) for each in zip(*parts))

    def current(bias: np.ndarray) -> float:
        """Into the drain, for the occupations [electrons or holes, w] that the source has gained."""
        gained = np.zeros((len(gammas), 2, len(x)))
        gained[circuit.source] = bias
        differences = gained - gained[circuit.drain][:, None, None]
        return circuit.sign * float(np.einsum("s,sjtw,sjtw->", [1, -1], passage[circuit.drain], differences))

    result = Transport(current(np.array([[1], [-1]])), current(x))
    if (share := doubt.sum() / max(abs(result.conductance), np.finfo(float).tiny)) > DOUBTFUL:
        warnings.warn(
            "the gammas of the leads are not proportional, so the inelastic current does not follow from G: the "
            f"result may be off by {min(share, 1):.0%}, and is exact only at lower temperatures",
            AccuracyWarning,
            stacklevel=4,
        )
    return result


def _resolved(retarded: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in the thermal window, and G there. A resonance far narrower than T shows in the real part around it."""
    x = np.linspace(-REACH, REACH, POINTS)
    G = retarded(x)
    for _ in range(DIVISIONS):
        diagonal = np.einsum("waa->wa", G)
        sizes = np.maximum(np.abs(diagonal[1:]), np.abs(diagonal[:-1]))
        parts = np.ceil((np.abs(np.diff(diagonal, axis=0)) / sizes).max(1) / STEP).astype(int)
        if not (cells := np.flatnonzero(parts > 1)).size:
            break
        new = np.concatenate([np.linspace(x[i], x[i + 1], 2 * parts[i] + 1)[1:-1] for i in cells])
        order = np.argsort(x := np.r_[x, new])
        x, G = x[order], np.concatenate([G, retarded(new)])[order]
    return x, G


def _of_bands(circuit: Circuit, gammas: np.ndarray, G: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the local orbital of a band, its g takes the place of Delta, and the T matrix that of G."""
    gammas, G, baths = gammas.copy(), G.copy(), circuit.leads[0][1]
    for a, row in enumerate(circuit.rows):
        if row.flavour in baths and baths[row.flavour].holds_flavour:
            g = 1 / (w - hybridization_among(baths, (row,), w, False)[:, 0, 0])
            G[:, a, a] -= g
            G[:, a] /= g[:, None]
            G[:, :, a] /= g[:, None]
            gammas[..., a, a] *= np.abs(g) ** 2
    return gammas, G


def _blocks(G: np.ndarray, gammas: np.ndarray) -> list[np.ndarray]:
    """A single lead may join flavours that the sum of all leads, and so G, leaves apart."""
    return connected_sets(G.any(0) | gammas.any((0, 1, 2)))


def _passage(gammas: np.ndarray, G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """t[lead, kind, lead, kind, w] from the second terminal to the first, and at each w how much of it is doubtful."""
    flat, adjoint = gammas.reshape(-1, *G.shape), G.conj().mT
    elastic = 4 * np.einsum("iwab,jwba->ijw", flat @ G, flat @ adjoint).real
    whole = 2 * np.einsum("iwab,wba->iw", flat, 1j * (G - adjoint)).real
    outgoing, incoming = whole - elastic.sum(1), whole - elastic.sum(0)
    scattered = outgoing.sum(0)
    inelastic = outgoing[:, None] * np.divide(incoming, scattered, out=0 * incoming, where=scattered != 0)
    between = np.abs(inelastic).sum((0, 1)) - np.abs(np.einsum("iiw->iw", inelastic)).sum(0)
    return (elastic + inelastic).reshape(*gammas.shape[:2] * 2, -1), between / 2 * _disproportion(flat)


def _disproportion(gammas: np.ndarray) -> float:
    """From 0, if the terminals' gammas [terminal, w, a, b] are multiples of one another, to 1."""
    shapes = [gamma / np.linalg.norm(gamma) for gamma in gammas if gamma.any()]
    return min(max((float(np.linalg.norm(a - b)) for a, b in combinations(shapes, 2)), default=0.0), 1.0)
