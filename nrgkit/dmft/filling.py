"""The lattice's density from the Matsubara axis, and the chemical potential for a target, per orbital."""

import numpy as np
import scipy

from nrgkit.dmft.mesh import Mesh
from nrgkit.dmft.weiss import diagonal
from nrgkit.errors import InputError
from nrgkit.lattice.cell import Cell

DILUTE = 0.1  # fewer electrons or holes per orbital are measured, and steered, relative to their number


def density_unit(target: float | None) -> float:
    return 1.0 if target is None else min(DILUTE, target, 2 - target) / DILUTE


def occupations(mesh: Mesh, inverse_green: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """The electrons of each row, from G^-1[nu, row, row]."""
    return 0.5 + charges * (mesh.occupation(diagonal(np.linalg.inv(inverse_green))) - 0.5)


def shift_for(cell: Cell, mesh: Mesh, zeta: np.ndarray, missing: float, target: float, compressibility: float) -> float:
    """The change of mu that adds `missing` to the lattice's density at a fixed Sigma."""

    def density(shift: float) -> float:
        shifted = zeta + shift * np.diag(cell.charges)
        return 2 * occupations(mesh, shifted - cell.coarse_hybridization(shifted), cell.charges).mean()

    if abs(missing) < 1e-9 * density_unit(target):  # rounding must not break particle-hole symmetry
        return 0.0
    wanted = density(0.0) + missing

    def excess(shift: float) -> float:
        return density(shift) + compressibility * shift / mesh.scale - wanted

    # The Matsubara sum fails far outside the band, so the search starts nearby.
    for reach in np.sign(missing) * np.geomspace(mesh.scale / 4, mesh.omega[-1] + 50 * (mesh.scale + mesh.T), 40):
        if excess(reach) * missing >= 0:
            return scipy.optimize.brentq(excess, 0.0, reach, xtol=1e-13 * mesh.scale)
    raise InputError(f"no chemical potential gives the density {target:g}: it is too close to 0 or 2")
