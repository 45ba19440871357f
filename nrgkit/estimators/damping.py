"""The damping of a cold Fermi liquid, which the average over z would drown.

At low energies q = [d, H_int] is nearly Sigma(0) d, and Im Sigma is the small rest. Without particle-hole symmetry each
z-shift has a slightly different Sigma_z(0), and in their average the scatter acts as disorder: it adds
Var(Sigma_z) Im G, typically 1e-6 of the bandwidth, at any temperature. So each shift's q is first replaced by
q - (Sigma_z(0) - Sigma(0)) d. To first order that leaves the average as it is.
"""

import numpy as np

REACH = 30  # times the scatter: once Sigma has changed by so much, its true damping is far larger, and nothing is done
LARGEST = 0.02  # of the norm of q: a larger scatter is that of a pole, not of a Fermi liquid
STEPS = 48  # frequencies at which the change of Sigma is followed


def aligned_mean(energies: np.ndarray, spectra: np.ndarray, T: float) -> np.ndarray:
    """The mean over z of spectra[z, energy, a, b], whose rows and columns are all q and then all d."""
    count, nu = spectra.shape[-1] // 2, np.geomspace(np.pi * T, max(np.abs(energies).max(), 4 * T), STEPS)
    G = np.tensordot(1 / (1j * nu[:, None] - energies), spectra[..., count:], (1, 1))
    Sigma = G[..., :count, :] @ np.linalg.inv(G[..., count:, :])  # [nu, z, a, b]
    offsets = Sigma[0] - Sigma[0].mean(0)
    offsets = (offsets + offsets.conj().mT) / 2
    scatter, norm = np.abs(offsets).max(), np.abs(spectra[0, :, :count, :count].sum(0)).max() ** 0.5
    if scatter <= 1e-10 * norm:
        return spectra.mean(0)
    change = np.maximum.accumulate(np.abs(Sigma.mean(1) - Sigma[0].mean(0)).max((1, 2)))
    share = 1 / (1 + (change / (REACH * scatter)) ** 4 + (scatter / (LARGEST * norm)) ** 4)
    shift = np.zeros_like(spectra) + np.eye(2 * count)
    offsets = offsets if np.iscomplexobj(spectra) else offsets.real
    shift[..., :count, count:] = -np.interp(np.abs(energies), nu, share)[:, None, None] * offsets[:, None]
    return (shift @ spectra @ shift.conj().mT).mean(0)
