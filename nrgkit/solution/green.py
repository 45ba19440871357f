"""The one-particle Green's function and the self-energy, as matrices over the model's flavours.

    G^-1 = z - eps - Delta(z) - Sigma(z)

Dyson's equation takes Sigma from the estimator and Delta from the bath before it was discretized, which makes G more
accurate than its own peaks. Flavours that reach no continuous bath do have a spectrum of peaks, and at real frequencies
their G is the broadened sum over those. So is G within the gap of a cold superconductor.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.estimators.equilibrium import in_equilibrium
from nrgkit.estimators.self_energy import BlockEstimator, Formalism, causal
from nrgkit.kernels.broadening import Broadening, Lorentzian
from nrgkit.kernels.gapped import PEAK_WIDTH, Gapped
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.real import Keldysh
from nrgkit.model.bath_blocks import hybridization_among
from nrgkit.model.operators import Fermion
from nrgkit.solution.frequencies import matsubara_points, real_points
from nrgkit.solution.result import Products, Result

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver


class _OneParticle(Result):
    """A matrix over `rows`. With pairing they mix with further ones, which are computed and then left out."""

    def __init__(self, solver: Solver, rows: tuple[Fermion, ...]) -> None:
        super().__init__(solver, 2)
        self._model, self._rows, self._blocks = solver.model, rows, solver.blocks(rows)

    @property
    def _definition(self) -> str:
        return "a matrix over " + ", ".join(f"({row.flavour}){'+' * row.creates}" for row in self._rows)

    def products(self) -> Products:
        return [operators for block in self._blocks for operators in block.all_legs.products()]

    def _assemble(
        self, formalism: Formalism, w: np.ndarray, of_block: Callable[[BlockEstimator, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        count, indices = len(self._rows), (2, 2) if isinstance(formalism, Keldysh) else ()
        result = np.zeros((w.size, count, count, *indices), complex)
        if result.size:
            self._prepare(formalism)
            for block in self._blocks:
                own, where = np.array([(i, self._rows.index(x)) for i, x in enumerate(block.rows) if x in self._rows]).T
                result[:, where[:, None], where] = of_block(block, w.ravel())[:, own[:, None], own]
        return result.reshape(*w.shape, count, count, *indices)

    def _is_continuous(self, block: BlockEstimator) -> bool:
        return any(not bath.is_discrete for flavour, bath in self._model.baths.items() if flavour in block.flavours)

    def _thermal(self, retarded: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return in_equilibrium(retarded, omega, self.solver.T)


class SelfEnergy(_OneParticle):
    """Sigma[..., a, b] over `model.flavours`, the Hartree term included.

        Sigma = <{q, d+}> + G[q, q+] - G[q, d+] G^-1 G[d, q+],    q = [d, H_int]

    Examples
    --------
    >>> Sigma = nk.solve_exact(nk.anderson(U=2.0), T=1 / np.pi).self_energy()
    >>> print(Sigma.matsubara(0)[0, 0].round(6))  # U/2 + U^2 / (4 i nu)
    (1-1j)
    """

    def matsubara(self, n: ArrayLike) -> np.ndarray:
        """On the Matsubara axis.

        Parameters
        ----------
        n
            Indices of the frequencies (2n + 1) pi T.
        """
        kernel = self._matsubara()
        (w,) = matsubara_points([n], [True])
        return self._assemble(kernel, w, lambda block, w: block.self_energy(kernel, w)[..., 0, 0])

    def retarded(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """On the real axis. It is causal: its anti-Hermitian part has no positive eigenvalue.

        Parameters
        ----------
        omega
            Real frequencies.
        broadening
            The line shape; by default the solution's.
        """
        return self.keldysh(omega, broadening)[..., 0, 1].copy()

    def keldysh(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """As [..., a, b, k1, k2], placed as in G^-1 and the vertex: [[Keldysh, retarded], [advanced, 0]].

        Parameters
        ----------
        omega, broadening
            As in `retarded`.
        """
        kernel = self._keldysh(broadening)

        def of_block(block: BlockEstimator, w: np.ndarray) -> np.ndarray:
            if self._is_continuous(block):
                sigma = block.retarded_in_continuum(kernel, w)
                if isinstance(shape := kernel.broadening, Gapped) and (in_gap := np.abs(w) < shape.gap).any():
                    sigma[in_gap] = block.retarded_in_gap(shape.width, w[in_gap])
                return self._thermal(causal(sigma), w)[..., ::-1, ::-1]
            direct = block.self_energy(kernel, w)
            matrix = self._thermal(causal(direct[..., 0, 1]), w)[..., ::-1, ::-1]
            matrix[..., 0, 0] = direct[..., 0, 0]
            return matrix

        return self._assemble(kernel, real_points([omega], 1)[0], of_block)

    def time_ordered(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """The component with both times on the forward branch.

        Parameters
        ----------
        omega, broadening
            As in `retarded`.
        """
        return self.keldysh(omega, broadening).sum((-2, -1)) / 2


class Green(_OneParticle):
    """G[..., a, b] = G[d_a, d_b+] over `model.flavours`.

        G^-1 = z - eps - Delta(z) - Sigma(z)

    Examples
    --------
    >>> G = nk.solve_exact(nk.anderson(U=2.0), T=1 / np.pi).green()
    >>> print(G.matsubara(0)[0, 0].imag.round(6))  # 1 / (i nu - U^2 / (4 i nu))
    -0.5
    """

    def matsubara(self, n: ArrayLike) -> np.ndarray:
        """On the Matsubara axis.

        Parameters
        ----------
        n
            Indices of the frequencies (2n + 1) pi T.
        """
        return self.at_matsubara_indices(matsubara_points([n], [True])[0] // 2, self._matsubara().T)

    def at_matsubara_indices(self, n: np.ndarray, T: float) -> np.ndarray:
        """G(i nu) on the frequencies of any temperature, which serves sums over them at T = 0."""
        kernel = Matsubara(T)

        def of_block(block: BlockEstimator, w: np.ndarray) -> np.ndarray:
            if self._model.core in block.flavours:
                return block.green(kernel, w)[..., 0, 0]
            return self._dyson(block, 1j * np.pi * kernel.T * w, block.self_energy(kernel, w)[..., 0, 0])

        return self._assemble(kernel, np.asarray(2 * n + 1), of_block)

    def retarded(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """On the real axis.

        Parameters
        ----------
        omega
            Real frequencies.
        broadening
            The line shape; by default the solution's. With a continuous bath `LogGaussian` broadens Sigma alone, and
            `Lorentzian` gives G at omega + i gamma0.
        """
        return self.keldysh(omega, broadening)[..., 1, 0].copy()

    def spectral(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """A = i (G - G+) / 2 pi of the retarded G. It is a real array unless the model is complex.

        Parameters
        ----------
        omega, broadening
            As in `retarded`.
        """
        G = self.retarded(omega, broadening)
        A = (G.conj().swapaxes(-1, -2) - G) / (2j * np.pi)
        return A.real if self.solver.is_real else A

    def keldysh(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """As [..., a, b, k1, k2] = [[0, advanced], [retarded, Keldysh]].

        Parameters
        ----------
        omega, broadening
            As in `retarded`.
        """
        kernel: Keldysh = self._keldysh(broadening)

        def from_peaks(block: BlockEstimator, w: np.ndarray) -> np.ndarray:
            direct = block.green(kernel, w)
            matrix = self._thermal(causal(direct[..., 1, 0]), w)
            matrix[..., 1, 1] = direct[..., 1, 1]
            return matrix

        def of_block(block: BlockEstimator, w: np.ndarray) -> np.ndarray:
            if not self._is_continuous(block):
                return from_peaks(block, w)
            sigma, in_gap = causal(block.retarded_in_continuum(kernel, w)), np.abs(w) < self._model.gap
            shape = kernel.broadening
            # Nothing damps a level in the gap, so it needs a width of its own.
            height = shape.gamma0 if isinstance(shape, Lorentzian) else PEAK_WIDTH * self._model.gap * in_gap
            matrix = self._thermal(self._dyson(block, w + 1j * height, sigma, is_real=True), w)
            if isinstance(shape, Gapped) and in_gap.any():
                matrix[in_gap] = from_peaks(block, w[in_gap])
            return matrix

        return self._assemble(kernel, real_points([omega], 1)[0], of_block)

    def time_ordered(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """The component with both times on the forward branch.

        Parameters
        ----------
        omega, broadening
            As in `retarded`.
        """
        return self.keldysh(omega, broadening).sum((-2, -1)) / 2

    def _dyson(self, block: BlockEstimator, z: np.ndarray, sigma: np.ndarray, is_real: bool = False) -> np.ndarray:
        delta = hybridization_among(self._model.baths, block.rows, z, resolved=is_real)
        free = z[:, None, None] * np.eye(len(block.rows)) - delta - self._model.levels_among(block.rows)
        return np.linalg.inv(free - sigma)
