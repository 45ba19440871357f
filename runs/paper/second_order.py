"""Second-order perturbation theory for the Keldysh vertex of the symmetric Anderson model on a flat band.

F - F0 = -U^2 [delta(s, s') chi(w1 + w2) + delta(s, -s') chi(w1 + w3) - chi(w1 + w4)], where in the contour basis the
two legs at each end of the bubble chi share a branch (Kugler, Lee, von Delft, PRX 11, 041006).
"""

from functools import cache

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import expit

ROTATION = np.array([[1, -1], [1, 1]]) / np.sqrt(2)


@cache
def _bubble(gamma, T, D):
    """Frequencies, and chi[w, branch, branch] = i <T_c n n> of the free model."""
    half = int(np.ceil(20 * D / T))
    w = np.arange(-half, half + 1) * D / (half + 0.5)
    step = w[1] - w[0]
    A = -(1 / (w - gamma / np.pi * np.log((D + w) / (D - w)) + 1j * gamma)).imag / np.pi
    emission = fftconvolve(A * expit(w / T), A * expit(w / T)) * step  # the spectrum of <n(t) n>
    offsets = np.arange(-4 * half, 4 * half + 1)
    hilbert = np.where(offsets % 2, 2 / np.where(offsets, offsets, 1), 0)
    real = -fftconvolve(emission - emission[::-1], hilbert, "same")
    ordered = real + 1j * np.pi * (emission + emission[::-1])
    chi = [[ordered, 2j * np.pi * emission[::-1]], [2j * np.pi * emission, -ordered.conj()]]
    return np.arange(-2 * half, 2 * half + 1) * step, np.moveaxis(chi, 2, 0)


def bare(U, component):
    return U / 2 * (np.indices((2,) * 4).sum(0) % 2) * (component == "updn")


def correction(U, gamma, T, component, omega, nu, nu2, D=1.0):
    """[..., k1, k2, k3, k4] in the particle-hole representation."""
    omega, nu, nu2 = np.broadcast_arrays(omega, nu, nu2)
    w, chi = _bubble(gamma, T, D)
    contour = np.zeros((*nu.shape, 2, 2, 2, 2), complex)
    for a, b in np.ndindex(2, 2):
        bubbles = [U**2 * (-1) ** (a + b) * np.interp(x, w, chi[:, a, b]) for x in (-omega, nu + nu2 + omega, nu - nu2)]
        if component == "upup":
            contour[..., a, a, b, b] -= bubbles[0]
        else:
            contour[..., a, b, a, b] -= bubbles[1]
        contour[..., a, b, b, a] += bubbles[2]
    return np.einsum("...abcd,ia,jb,kc,ld->...ijkl", contour, *[ROTATION] * 4, optimize=True)
