"""A check on a Keldysh vertex that needs no reference.

For a real Hamiltonian in equilibrium, in the contour basis, with P the legs on the backward branch,

    (1 - f) F^c + (-1)^|P| f conj(F^(c mirrored)) = 0,      f = (1 + tanh(sum_P w / 2T)) / 2.

It holds as the broadening goes to zero.
"""

from itertools import product

import numpy as np

from nrgkit.kernels.real import to_contour


def thermal_sign(w: np.ndarray, T: float) -> np.ndarray:
    """tanh(w / 2T), also at T = 0."""
    return np.tanh(w / (2 * T)) if T else np.sign(w)


def in_equilibrium(retarded: np.ndarray, omega: np.ndarray, T: float) -> np.ndarray:
    """[[0, A], [R, K]] of a fermionic retarded[omega, a, b], by the fluctuation-dissipation theorem."""
    advanced = retarded.conj().mT
    keldysh = thermal_sign(omega, T)[:, None, None] * (retarded - advanced)
    return np.stack([np.zeros_like(retarded), advanced, retarded, keldysh], -1).reshape(*retarded.shape, 2, 2)


def equilibrium_residual(keldysh: np.ndarray, w: np.ndarray, T: float) -> float:
    """The largest violation over the largest |F^c|, for a vertex [point, k1, .., k4] at w[leg, point]."""
    contour = to_contour(keldysh, 4).reshape(-1, 16)
    backward = np.array(list(product((0, 1), repeat=4)))
    sums = w.T @ backward.T
    sums[np.abs(sums) < 1e-14 * np.abs(w).sum(0)[:, None]] = 0
    f = (1 + thermal_sign(sums, T)) / 2
    violation = (1 - f) * contour + (-1) ** backward.sum(1) * f * contour[:, ::-1].conj()
    return float(np.abs(violation).max() / np.abs(contour).max()) if contour.any() else 0.0
