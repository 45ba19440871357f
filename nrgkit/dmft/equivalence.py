"""The symmetries that a bath must keep exactly.

Rounding and truncation break them a little. The solver would then lose its non-abelian symmetries, and at a low
temperature the loop would amplify the error into spin or orbital order that nobody asked for.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy

from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS
from nrgkit.model.relabelling import has_particle_hole_symmetry, has_spin_flip, keeps_hamiltonian, spin_flip, swapped


@dataclass(frozen=True)
class Equivalence:
    """Flavours with the same label have the same bath; with `mirrored`, gamma(w) = gamma(-w)."""

    labels: tuple[int, ...]
    mirrored: bool

    @staticmethod
    def of(model: Model, symmetric_lattice: bool, neel: bool) -> "Equivalence":
        flavours = model.flavours
        renamings = [swapped(flavours, "orbital", *pair) for pair in combinations({f.orbital for f in flavours}, 2)]
        renamings += [
            swapped(flavours, "name", *pair) for pair in combinations({f.name for f in flavours} - {*SPINS}, 2)
        ]
        valid = [new for new in renamings if keeps_hamiltonian(model, new)]
        if not neel and has_spin_flip(model):
            valid.append(spin_flip(flavours))
        links = np.array([[any(new[a] == b for new in valid) for b in flavours] for a in flavours])
        labels = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        mirrored = symmetric_lattice and not neel and has_particle_hole_symmetry(model)
        return Equivalence(tuple(labels.tolist()), mirrored)

    def imposed(self, gamma: np.ndarray) -> np.ndarray:
        """The mean of gamma[omega, flavour] over the symmetries."""
        labels = np.array(self.labels)
        means = np.stack([gamma[:, labels == label].mean(1) for label in range(labels.max() + 1)], 1)[:, labels]
        return (means + means[::-1]) / 2 if self.mirrored else means
