"""The self-consistent lattice with all its sites: the group /dmft/cell of a result file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrgkit.dmft.images import Image, on_all_sites
from nrgkit.dmft.iteration import Output
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.weiss import WeissField, diagonal, gamma_of
from nrgkit.lattice.cell import AnyLattice
from nrgkit.lattice.lattices import Bethe, TabulatedLattice
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.parallel import Workers
from nrgkit.solution import record as solution_record
from nrgkit.solution.base import Solution

COLD = 1e-4  # the damping of a cold Fermi liquid, relative to the lattice's scale


@dataclass(frozen=True, eq=False)
class Crystal:
    """G and Sigma are [omega, site, a, b], and `others` are the impurities after the first.

    A file holds no `lattice` of a user's own class. `sites` are their orbitals, where the user has given them.
    """

    lattice: AnyLattice | None
    sites: np.ndarray | None
    antiferromagnet: bool
    superconductor: bool
    images: tuple[Image, ...]
    levels: np.ndarray
    G: np.ndarray
    Sigma: np.ndarray
    Z: np.ndarray
    energy: float
    others: tuple[Solution, ...]

    @staticmethod
    def of(problem: DmftProblem, weiss: WeissField, output: Output, impurities: Sequence[Solution]) -> "Crystal":
        images, omega, nambu = problem.images, problem.mesh.omega, problem.nambu
        levels = on_all_sites(images, [x.levels for x in output.measurements])
        finer = on_all_sites(images, [x.self_energy(nambu=nambu).retarded(omega) for x in impurities])
        Sigma = _with_cold_damping(
            finer, on_all_sites(images, [x.Sigma for x in output.measurements]), problem.cell.scale
        )
        G = problem.cell.local_green(omega, weiss.mu, levels + Sigma)
        electrons = np.array([output.measurements[image.impurity].electrons for image in problem.images])
        local = [impurity.expectation(impurity.model.hamiltonian).real for impurity in impurities]
        energy = output.hopping_energy + sum(local[image.impurity] for image in problem.images)
        energy += (weiss.mu + weiss.double_counting) @ electrons
        energy -= problem.double_counting.energy(electrons).sum() if problem.double_counting else 0.0
        sites = None if problem.sites is None else np.array(problem.sites)
        kinds = problem.lattice, sites, problem.neel, problem.nambu
        return Crystal(*kinds, problem.images, levels, G, Sigma, output.Z, float(energy), tuple(impurities[1:]))

    def to_record(self) -> dict[str, Any]:
        record = {name: value for name, value in vars(self).items() if name not in ("lattice", "images", "others")}
        record["impurity"], record["rotation"] = map(np.array, zip(*self.images))
        if isinstance(self.lattice, TightBinding):
            record["tight_binding"] = self.lattice.to_record()
        elif type(self.lattice) is TabulatedLattice:
            record["table"] = self.lattice.to_record()
        return record | {"others": solution_record.numbered(map(solution_record.to_record, self.others)) or None}

    @staticmethod
    def from_record(record: Mapping[str, Any], lattice_name: str, workers: Workers) -> "Crystal":
        lattice: AnyLattice | None = Bethe.from_repr(lattice_name)
        if "tight_binding" in record:
            lattice = TightBinding.from_record(record["tight_binding"])
        elif "table" in record:
            lattice = TabulatedLattice(**record["table"])
        return Crystal(
            lattice,
            record.get("sites"),
            bool(record["antiferromagnet"]),
            bool(record["superconductor"]),
            tuple(map(Image, record["impurity"].tolist(), record["rotation"])),
            levels=record["levels"],
            G=record["G"],
            Sigma=record["Sigma"],
            Z=record["Z"],
            energy=float(record["energy"]),
            others=tuple(
                solution_record.from_record(x, workers) for x in solution_record.listed(record.get("others", {}))
            ),
        )


def _with_cold_damping(finer: np.ndarray, in_loop: np.ndarray, scale: float) -> np.ndarray:
    """The finer run has a smaller Lambda, and its truncation adds up to 1e-6 of the scale to the damping.

    Around the Fermi level of a cold metal that is too much, so there the damping is that of the loop's own run.
    """
    damping, own = gamma_of(finer), gamma_of(in_loop)
    below, above = np.split(np.abs(np.stack([damping, own])).max((0, 3, 4)), 2)
    largest = np.concatenate([np.maximum.accumulate(below[::-1])[::-1], np.maximum.accumulate(above)])
    share = 1 / (1 + (largest / (COLD * scale)) ** 2)
    return finer - 1j * share[..., None, None] * (own - damping)


def of_flavours(matrices: np.ndarray, nambu: bool) -> np.ndarray:
    """[omega, flavour] of the first site, from a retarded function [omega, site, a, b]."""
    values = diagonal(matrices[:, 0])
    if nambu:
        values[:, 1::2] = -values[::-1, 1::2].conj()
    return values
