"""Z of SrVO3 from a Monte Carlo loop on the input of runs/materials/srvo3.toml. It needs TRIQS.

Of nrgkit it takes only the bands. The three orbitals are equivalent, so G is the mean over all bands and k-points.
"""

import argparse

import numpy as np
import scipy
from triqs.gf import Fourier, LegendreToMatsubara, fit_hermitian_tail
from triqs.operators import n
from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
from triqs_cthyb import Solver

import nrgkit as nk

U, J, T, FILLING = 3.419, 0.530, nk.kelvin(290), 1 / 6
FREQUENCIES, MEASURED = 1000, 16  # beyond the measured ones, Sigma is one pole
HARTREE = (5 * U - 10 * J) * FILLING
Z_MATSUBARA = 1j * (2 * np.arange(FREQUENCIES) + 1) * np.pi * T

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("wannier", help="srvo3_hr.dat")
parser.add_argument("--iterations", default=9, type=int)
parser.add_argument("--seconds", default=30, type=int, help="of wall time in each")
arguments = parser.parse_args()

bands = nk.TightBinding.from_wannier90(arguments.wannier).bands((np.indices([48] * 3).T + 0.5) / 48).ravel()
counts, edges = np.histogram(bands - bands.mean(), 2000)
energies, weights = (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
energies -= weights @ energies


def local_green(mu, Sigma):
    return (weights / ((Z_MATSUBARA + mu - Sigma)[:, None] - energies)).sum(1)


def chemical_potential(Sigma):
    def excess(mu):
        level = HARTREE - mu  # of a free orbital with the same tail
        rest = local_green(mu, Sigma) - 1 / (Z_MATSUBARA - level)
        return scipy.special.expit(-level / T) + 2 * T * rest.real.sum() - FILLING

    return scipy.optimize.brentq(excess, -3, 6)


blocks = [("up", 3), ("down", 3)]
interaction = h_int_kanamori(["up", "down"], 3, *U_matrix_kanamori(3, U, J)[:2], J, off_diag=True)
number = sum(n(spin, a) for spin, _ in blocks for a in range(3))
Sigma, weights_of_quasiparticles = HARTREE + 3 / (Z_MATSUBARA - 2), []
for iteration in range(arguments.iterations):
    mu = chemical_potential(Sigma)
    Delta = Z_MATSUBARA + mu - Sigma - 1 / local_green(mu, Sigma)
    solver = Solver(beta=1 / T, gf_struct=blocks, n_iw=FREQUENCIES, n_tau=6001, n_l=36, delta_interface=True)
    for spin, G in (work := solver.G_iw.copy()):
        G.data[:] = np.r_[Delta[::-1].conj(), Delta][:, None, None] * np.eye(3)
        solver.Delta_tau[spin] << Fourier(G, fit_hermitian_tail(G, np.zeros((1, 3, 3), complex))[0])
    sampling = {"n_cycles": 10**9, "max_time": arguments.seconds, "n_warmup_cycles": 300, "length_cycle": 100}
    options = {"measure_G_l": True, "measure_G_tau": False, "random_seed": 1 + iteration, "verbosity": 0}
    solver.solve(h_int=interaction, h_loc0=-mu * number, move_double=False, **sampling, **options)
    for spin, G in work:
        G << LegendreToMatsubara(solver.G_l[spin])
    G = np.mean([np.einsum("waa->w", G.data[FREQUENCIES:]) / 3 for _, G in work], 0)
    Sigma = Z_MATSUBARA + mu - Delta - 1 / G
    inverse = np.mean(1 / (Sigma[MEASURED - 4 : MEASURED] - HARTREE))
    weight = Z_MATSUBARA[MEASURED - 4 : MEASURED].imag.mean() / inverse.imag
    Sigma[MEASURED:] = HARTREE + weight / (Z_MATSUBARA[MEASURED:] + weight * inverse.real)
    weights_of_quasiparticles.append(Z := 1 / (1 - Sigma[0].imag / Z_MATSUBARA[0].imag))
    print(f"iteration {iteration + 1}: mu = {mu:.4f}, Z = {Z:.4f}, Sigma = {Sigma[:4].round(4)}", flush=True)
late = weights_of_quasiparticles[arguments.iterations // 3 :]
print(f"Z = {np.mean(late):.3f} +- {scipy.stats.sem(late):.3f} from the last {len(late)} iterations")
