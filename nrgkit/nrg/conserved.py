"""Read the total charge or spin of impurity and chain off the labels of a symmetry block.

A conserved quantity is a combination of the factors' additive labels, such as charges and J_z. The combination is found
on the impurity, and holds on every site, because all these are sums over flavours.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy

from nrgkit.model.generators import Symmetry
from nrgkit.model.operators import SPINS, Flavour, Operator, as_operator, c, c_dag, n, spin, total
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.group import Irrep

ROUNDING = 1e-10  # of squared norms


@dataclass(frozen=True, eq=False)
class Conserved:
    """An additive quantity, up to a constant that is the same for all states of a shell."""

    symmetry: Symmetry
    coefficients: np.ndarray  # one for each operator of each generator
    constant: float  # on the bare impurity

    def values(self, q: Irrep) -> np.ndarray:
        """On each state of a multiplet, in an order that is the same for all quantities."""
        ends = np.cumsum([len(g.operators) for g in self.symmetry.generators])
        parts = zip(self.symmetry.group.factors, q, np.split(self.coefficients, ends))
        return reduce(np.add.outer, (np.reshape(f.weights(x), (-1, len(a))) @ a for f, x, a in parts)).ravel()


def total_charge(symmetry: Symmetry, space: FockSpace, flavours: Iterable[Flavour]) -> Conserved | None:
    """The electrons in these flavours and their baths, if the symmetry counts them."""
    return _combination(symmetry, space, [total(map(n, flavours))])


def total_spin(symmetry: Symmetry, space: FockSpace) -> Conserved | None:
    """S_z, or else the component that the symmetry conserves. None if there is no spin, or no such component."""
    spinful = [f for f in space.flavours if f.name in SPINS]
    along_z = [(0.5 if f.name == "up" else -0.5) * n(f) for f in spinful]
    doublets = [(f, Flavour("dn", f.orbital)) for f in spinful if f.name == "up" and ("dn", f.orbital) in spinful]
    raisers = [c_dag(up) * c(dn) for up, dn in doublets]
    for local in space.spins:
        along_z.append(spin("z", local.twice_S / 2, local.site))
        raisers.append(spin("+", local.twice_S / 2, local.site))
    if not along_z:
        return None
    z, raising = total(along_z), total(raisers)
    if (found := _combination(symmetry, space, [z])) or len(spinful) > 2 * len(doublets):
        return found
    return _combination(symmetry, space, [z, (raising + raising.dag()) / 2, (raising - raising.dag()) / 2j])


def _combination(symmetry: Symmetry, space: FockSpace, components: list[Operator]) -> Conserved | None:
    """The unit combination of Hermitian `components` that the labels fix, by least squares in the trace norm."""
    labels = [*(g.factor.additive_label(x) for g in symmetry.generators for x in g.operators), as_operator(1)]
    components = list(map(symmetry.basis.rewritten, components))
    rows = scipy.sparse.vstack([_flattened(space, operator) for operator in labels + components])
    overlaps, count = (rows.conj() @ rows.T).toarray().real / space.size, len(labels)
    fits = np.linalg.lstsq(overlaps[:count, :count], overlaps[:count, count:], rcond=ROUNDING)[0]
    misfits, directions = np.linalg.eigh(overlaps[count:, count:] - overlaps[count:, :count] @ fits)
    return (
        Conserved(symmetry, fits[:-1] @ directions[:, 0], fits[-1] @ directions[:, 0])
        if misfits[0] < ROUNDING
        else None
    )


def _flattened(space: FockSpace, operator: Operator) -> scipy.sparse.csr_array:
    rows, columns, values = space.elements(operator)
    return scipy.sparse.csr_array((values, (0 * rows, rows * space.size + columns)), shape=(1, space.size**2))
