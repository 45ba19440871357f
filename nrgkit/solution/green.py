"""The one-particle Green's function and the self-energy, as matrices over the model's flavours.

    G^-1 = z - eps - Delta(z) - Sigma(z)

Dyson's equation takes Sigma from the estimator and Delta from the bath before it was discretized, which makes G more
accurate than its own peaks. Flavours that reach no continuous bath do have a spectrum of peaks, and at real frequencies
their G is the broadened sum over those.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.estimators.equilibrium import thermal_sign
from nrgkit.estimators.self_energy import BlockEstimator, Formalism, causal
from nrgkit.kernels.broadening import Broadening, Lorentzian
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.real import Keldysh
from nrgkit.solution.frequencies import matsubara_points, real_points
from nrgkit.solution.result import Products, Result

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver


class _OneParticle(Result):
    def __init__(self, solver: Solver) -> None:
        super().__init__(solver, 2)
        self._model = solver.model

    @property
    def _definition(self) -> str:
        return "a matrix over " + ", ".join(f"({flavour})" for flavour in self._model.flavours)

    def products(self) -> Products:
        paired = self.solver.rules.has_pairing
        legs = [block.bare_legs if paired else block.all_legs for block in self.solver.blocks]
        return [operators for each in legs for operators in each.products()]

    def _assemble(
        self, formalism: Formalism, w: np.ndarray, of_block: Callable[[BlockEstimator, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        count, indices = len(self._model.flavours), (2, 2) if isinstance(formalism, Keldysh) else ()
        result = np.zeros((w.size, count, count, *indices), complex)
        if result.size:
            self._prepare(formalism)
            for block in self.solver.blocks:
                where = self._positions(block)
                result[:, where[:, None], where] = of_block(block, w.ravel())
        return result.reshape(*w.shape, count, count, *indices)

    def _positions(self, block: BlockEstimator) -> np.ndarray:
        return np.array([self._model.flavours.index(flavour) for flavour in block.flavours])

    def _is_continuous(self, block: BlockEstimator) -> bool:
        return any(not bath.is_discrete for flavour, bath in self._model.baths.items() if flavour in block.flavours)

    def _thermal(self, retarded: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """[[0, A], [R, K]] by the fluctuation-dissipation theorem."""
        advanced = retarded.conj().swapaxes(1, 2)
        keldysh = thermal_sign(omega, self.solver.T)[:, None, None] * (retarded - advanced)
        return np.stack([np.zeros_like(retarded), advanced, retarded, keldysh], -1).reshape(*retarded.shape, 2, 2)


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
                return self._thermal(causal(block.retarded_in_continuum(kernel, w)), w)[..., ::-1, ::-1]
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
        kernel: Matsubara = self._matsubara()

        def of_block(block: BlockEstimator, w: np.ndarray) -> np.ndarray:
            if self.solver.rules.has_pairing or self._model.core in block.flavours:
                return block.green(kernel, w)[..., 0, 0]
            return self._dyson(block, 1j * np.pi * kernel.T * w, block.self_energy(kernel, w)[..., 0, 0])

        return self._assemble(kernel, matsubara_points([n], [True])[0], of_block)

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
        """A = i (G - G+) / 2 pi of the retarded G. It is a real array unless the Hamiltonian is complex.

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
        shift = 1j * kernel.broadening.gamma0 if isinstance(kernel.broadening, Lorentzian) else 0

        def of_block(block: BlockEstimator, w: np.ndarray) -> np.ndarray:
            if self._is_continuous(block) and not self.solver.rules.has_pairing:
                sigma = causal(block.retarded_in_continuum(kernel, w))
                return self._thermal(self._dyson(block, w + shift, sigma, is_real=True), w)
            direct = block.green(kernel, w)
            matrix = self._thermal(causal(direct[..., 1, 0]), w)
            matrix[..., 1, 1] = direct[..., 1, 1]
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
        where = self._positions(block)
        diagonal = z[:, None] - self._model.hybridization(z, resolved=is_real)[:, where]
        return np.linalg.inv(diagonal[:, None] * np.eye(len(where)) - self._model.levels[np.ix_(where, where)] - sigma)
