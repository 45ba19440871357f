"""The quasiparticles of one orbital, read off the level flow near its Fermi-liquid fixed point.

There the lowest levels are those of a resonant level with the hybridization Z Delta and a weak interaction U~. The
energies E that add or remove one electron solve

    E - eps~ - Z Delta_n(E) = 0,

where Delta_n belongs to the chain up to shell n. The lowest particle and hole fix eps~ and Z. Two quasiparticles of
opposite spin, with weights w = 1 / (1 - Z Delta_n'(E)) on the level, gain +-U~ w w', which fixes U~. Corrections fall
with the energy of the shell and rounding grows, so the values are taken where they change least from shell to shell.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from nrgkit.bath import Bath, Chain, ConductionBand
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS, Flavour
from nrgkit.nrg.conserved import Conserved, total_charge, total_spin
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.summary import ChainSummary, ShellSummary

LOW_ENERGY = 0.2  # of the quasiparticle's own scale
SETTLED = 1e-3  # a drift above this is worth a longer chain
DOUBTFUL = 1e-2
NO_FIXED_POINT = 0.1


@dataclass(frozen=True)
class FermiLiquid:
    """The quasiparticles of the ground state, for one spin and at small w.

        G(w) = Z / (w - level + i width)

    Attributes
    ----------
    Z, level, width
        As above. A Kondo model has no impurity orbital, and its `Z` and `vertex` are None.
    interaction, vertex
        U~ = Z_up Z_dn F_updn(0), and that F.
    wilson_ratio
        1 + 2 U~ rho_up rho_dn / (rho_up + rho_dn), with the quasiparticles' densities of states.
    drift
        The relative change over two iterations, a measure of convergence.

    Examples
    --------
    >>> solution = nk.solve(nk.kondo(J=0.5), T=1e-6, accuracy="draft", nz=1)
    >>> round(solution.fermi_liquid().wilson_ratio, 1)
    2.0
    """

    Z: float | None
    level: float
    width: float
    interaction: float
    vertex: float | None
    wilson_ratio: float
    drift: float


@dataclass(frozen=True, eq=False)
class Plateau:
    """The most stable estimate. Arrays run over the spins; `levels` is eps~ + Z Re Delta(0)."""

    Z: np.ndarray
    levels: np.ndarray
    widths: np.ndarray
    interaction: float
    drift: float = np.inf

    @property
    def wilson_ratio(self) -> float:
        densities = self.widths / (self.levels**2 + self.widths**2) / np.pi
        return float(1 + 2 * self.interaction * densities.prod() / densities.sum())

    def distance(self, other: "Plateau") -> float:
        shifts = (self.levels - other.levels) / np.hypot(self.levels, self.widths)
        return float(np.abs([*(other.Z / self.Z - 1), *shifts, self.wilson_ratio - other.wilson_ratio]).max())


def quasiparticle_baths(model: Model) -> dict[Flavour, Bath]:
    """What the quasiparticle level hybridizes with, for each spin; raises unless the model is one metallic orbital."""
    up, dn = (Flavour(name, model.flavours[0].orbital if model.flavours else 0) for name in SPINS)
    baths = dict(model.baths)
    if model.space.spins:
        baths = {flavour: band.bath for flavour, band in baths.items() if isinstance(band, ConductionBand)}
    if model.flavours != (up, dn) or len(baths) != 2 or [local.twice_S for local in model.space.spins] not in ([], [1]):
        raise InputError(
            "Fermi-liquid parameters need one orbital whose two spins have baths, or one spin 1/2 on one "
            "conduction band; for other models use thermodynamics() or the slope of the self-energy"
        )
    if model.bath_blocks:
        raise InputError("Fermi-liquid parameters need baths that neither pair nor mix the spins")
    if not all(map(_is_metallic, baths.values())):
        raise InputError(
            "a Fermi liquid needs a continuous bath whose weight at the Fermi level is finite and not zero"
        )
    return baths


def find_plateau(problem: Problem, summaries: list[ChainSummary]) -> Plateau | None:
    """The mean over z; None if some chain has no two successive estimates."""
    baths, space = quasiparticle_baths(problem.model), problem.model.space
    charge, spin = total_charge(problem.symmetry, space, space.flavours), total_spin(problem.symmetry, space)
    if charge is None or spin is None:
        raise InputError("Fermi-liquid parameters need a symmetry that conserves charge and a component of the spin")
    best = []
    for z, summary in zip(problem.settings.shifts, summaries):
        estimates = dict(_estimates(problem, z, summary, baths, charge, spin))
        drifts = {n: x.distance(estimates[n - 2]) for n, x in estimates.items() if n - 2 in estimates}
        if not drifts:
            return None
        x = estimates[n := min(drifts, key=drifts.__getitem__)]
        best.append((x.Z, x.levels, x.widths, x.interaction, drifts[n]))
    return Plateau(*(np.mean(values, 0) for values in zip(*best)))


def fermi_liquid(problem: Problem, plateau: Plateau | None, spin: str) -> FermiLiquid:
    if plateau is None or plateau.drift > NO_FIXED_POINT:
        raise InputError(
            f"the level flow reaches no Fermi liquid down to the energy {problem.T:.1g}: "
            "the impurity keeps a free moment, or its Kondo temperature is lower still"
        )
    if plateau.drift > DOUBTFUL:
        warnings.warn(
            f"the Fermi-liquid parameters still change by {plateau.drift:.0%} along the level flow: raise keep, "
            "or check that the bath is smooth at the Fermi level",
            AccuracyWarning,
            stacklevel=3,
        )
    s, has_orbital = SPINS.index(spin), not problem.model.space.spins
    return FermiLiquid(
        Z=float(plateau.Z[s]) if has_orbital else None,
        level=float(plateau.levels[s]),
        width=float(plateau.widths[s]),
        interaction=float(plateau.interaction),
        vertex=float(plateau.interaction / plateau.Z.prod()) if has_orbital else None,
        wilson_ratio=plateau.wilson_ratio,
        drift=float(plateau.drift),
    )


def _is_metallic(bath: Bath) -> bool:
    if bath.is_discrete:
        return False
    nearer, near = -bath.hybridization(1j * bath.bandwidth * np.array([1e-28, 1e-22])).imag
    return bool(abs(nearer - near) < 1e-3 * near)


def _estimates(
    problem: Problem, z: float, summary: ChainSummary, baths: dict[Flavour, Bath], charge: Conserved, spin: Conserved
) -> Iterator[tuple[int, Plateau]]:
    lowest = problem.settings.chain_end * problem.T
    chains = [bath.chain(problem.settings.Lambda, z, lowest) for bath in baths.values()]
    at_fermi_level = np.array([bath.hybridization(0.0) for bath in baths.values()])
    # The local orbital of a Kondo model's band is the first site of the quasiparticle's chain.
    for sites, shell in enumerate(summary.shells, len(problem.model.space.spins)):
        if not sites or (gaps := _gaps(shell, charge, spin)) is None:
            continue
        E = np.array([[gaps[1, 0], -gaps[-1, 0]], [gaps[0, 1], -gaps[0, -1]]])  # [spin, particle or hole]
        with np.errstate(all="ignore"):  # far from the fixed point a level can meet a pole of Delta
            delta, slope = np.swapaxes([_hybridization(chain, sites, e) for chain, e in zip(chains, E)], 0, 1)
            Z = (E[:, 0] - E[:, 1]) / (delta[:, 0] - delta[:, 1])
            levels = (E - Z[:, None] * delta).mean(1) + Z * at_fermi_level.real
            up, dn = 1 / (1 - Z[:, None] * slope)
            signs = np.array([1, -1])
            binding = np.array([[gaps[a, b] - gaps[a, 0] - gaps[0, b] for b in signs] for a in signs])
            interaction = signs @ binding @ signs / (up.sum() * dn.sum())
            widths = -Z * at_fermi_level.imag
            # The free orbital at high energies is a plateau too, but not the one of the ground state.
            is_low = np.abs(E).max() < LOW_ENERGY * np.hypot(levels, widths).min()
        if is_low and np.isfinite([*Z, *levels, interaction]).all() and (Z > 0).all():
            yield sites, Plateau(Z, levels, widths, interaction)


def _gaps(shell: ShellSummary, charge: Conserved, spin: Conserved) -> dict[tuple[int, int], float] | None:
    """The least energy for each change of (N_up, N_dn) by at most one; None if the ground state is degenerate."""
    states = sorted((e[0], N, Sz) for q, e in shell.energies.items() for N, Sz in zip(charge.values(q), spin.values(q)))
    if states[1][0] < 1e-3 * shell.scale:
        return None
    _, N0, Sz0 = states[0]
    gaps = {(round((N - N0) / 2 + Sz - Sz0), round((N - N0) / 2 - Sz + Sz0)): e for e, N, Sz in reversed(states)}
    return gaps if all(change in gaps for change in product((-1, 0, 1), repeat=2)) else None


def _hybridization(chain: Chain, sites: int, E: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Delta of the first sites and its derivative, at real energies."""
    step = 1e-20 * np.abs(E)  # a complex step differentiates without cancellation
    delta = Chain(chain.hoppings[:sites], chain.energies[:sites], chain.shift).hybridization(E + 1j * step)
    return delta.real, delta.imag / step
