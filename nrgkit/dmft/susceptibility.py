"""The susceptibility of a lattice as a function of frequency, with its checks and error estimates."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bse.transfer import MatsubaraTransfer
from nrgkit.dmft.response import Response
from nrgkit.dmft.spectrum import Spectrum
from nrgkit.errors import AccuracyWarning
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.solution.frequencies import matsubara_points, real_points

STEPS = (0.5, 0.25, 0.125)  # each doubles both the density and the reach of the Matsubara frequencies
CONVERGED = 3e-3  # the change from one step to the next. The error that is left is ten times smaller or more
GAIN = 8
DOUBTFUL = 0.1  # of chi(q, 0), at real frequencies
LEAK = 0.01  # of a sum over k
FLOOR = 1e-3  # of chi(q, 0): a smaller result, such as that of a conserved quantity, counts as this large


class Converged(NamedTuple):
    """chi[q], and its `change` in the last `step`."""

    chi: np.ndarray
    change: np.ndarray
    step: float


class LatticeSusceptibility:
    """chi(q) of a unit cell's S_z or N, with the impurities' vertex. `DmftResult.susceptibility` returns it.

        chi(q, i omega) = sum_R exp(-2 pi i q.R) int dtau exp(i omega tau) <O_R(tau) O_0>, without the means

    Results have the axes of q, and then those of the frequencies.

    Attributes
    ----------
    q
        The wave vectors, as [..., direction].

    Examples
    --------
    >>> free = nk.solve_dmft(nk.anderson(U=0.0), T=0.5, accuracy="draft", nz=1)
    >>> print(free.susceptibility([[0, 0], [0.5, 0.5]]).matsubara([0, 1]).real.round(2) + 0)
    [[0.2  0.  ]
     [0.23 0.02]]
    """

    def __init__(self, q: np.ndarray, by_nrg: Response, for_real_axis: Callable[[], Response]) -> None:
        self.q, self._points = q, q.reshape(-1, q.shape[-1])
        self._by_nrg, self._for_real_axis = by_nrg, for_real_axis
        self._groups = by_nrg.groups(self._points)
        self._values: dict[int, Converged] = {}
        self._spectra: dict[tuple[int, bool], Spectrum] = {}

    def __repr__(self) -> str:
        channel, T = self._by_nrg.impurities.channel, self._by_nrg.T
        return f"<LatticeSusceptibility: {channel} at {len(self._points)} q, T = {T:g}>"

    def matsubara(self, m: ArrayLike) -> np.ndarray:
        """On the Matsubara axis, always with NRG's vertex.

        Parameters
        ----------
        m
            Indices of omega = 2m pi T.
        """
        return self._on_matsubara_axis(m, lambda m: self._converged(m).chi)

    def matsubara_error(self, m: ArrayLike) -> np.ndarray:
        """The likely absolute error of each value of `matsubara`, from a coarser run.

        Parameters
        ----------
        m
            Indices of omega = 2m pi T.
        """

        def error(m: int) -> np.ndarray:
            (chi, change, step), response = self._converged(m), self._by_nrg
            with collected_warnings():  # the coarser run is crude on purpose
                coarser = response.coarser.solve(MatsubaraTransfer(response.T, m), step, self._groups).chi
                return np.abs(chi - coarser) + change / GAIN + response.least_error * np.abs(chi)

        return self._on_matsubara_axis(m, error).real

    def retarded(self, omega: ArrayLike) -> np.ndarray:
        """On the real axis, for sites with one orbital. At omega = 0 it is the limit of small omega at this q.

        Parameters
        ----------
        omega
            Real frequencies.
        """
        (w,) = real_points([omega], 1)
        chi, violation = self._on_real_axis(w.ravel(), coarser=False)
        spectrum = self._spectrum(1, False)
        static = spectrum(np.zeros(1))[:-1, 0]
        mismatch = np.where(spectrum.vanishes[:-1], 0, np.abs(static - self._converged(0).chi))
        remedy = self._for_real_axis().impurities.sites[0].solution.solver.remedy(real=True)
        for fault, errors in (
            ("differs from the Matsubara result at omega = 0", mismatch),
            ("breaks the conservation law at small q and omega", violation.max(1, initial=0)),
        ):
            if (shares := errors / self._sizes).max() > DOUBTFUL:
                where = f"by {shares.max():.0%} of chi(q, 0) at q = {self._name(shares.argmax())}"
                _warn(f"the susceptibility from the Keldysh vertex {fault}, {where}: {remedy}")
        _check_sum_over_k(spectrum.leak)
        return self._shaped(chi, w.shape)

    def retarded_error(self, omega: ArrayLike) -> np.ndarray:
        """The likely absolute error of each value of `retarded`, from a coarser run and the conservation law.

        Parameters
        ----------
        omega
            Real frequencies.
        """
        (w,) = real_points([omega], 1)
        chi, violation = self._on_real_axis(w.ravel(), coarser=False)
        with collected_warnings():
            coarser, _ = self._on_real_axis(w.ravel(), coarser=True)
            least = self._for_real_axis().least_error
        return self._shaped(np.abs(chi - coarser) + violation + least * np.abs(chi), w.shape)

    def _on_matsubara_axis(self, m: ArrayLike, function: Callable[[int], np.ndarray]) -> np.ndarray:
        indices = matsubara_points([m], [False])[0] // 2
        values = np.zeros((len(self._points), indices.size), complex)
        for size in np.unique(np.abs(indices)):
            values[:, np.abs(indices.ravel()) == size] = function(int(size))[:, None]
        return self._shaped(np.where(indices.ravel() < 0, values.conj(), values), indices.shape)

    def _converged(self, m: int) -> Converged:
        for each in dict.fromkeys([0, m]):  # only the static one can tell an instability
            if each not in self._values:
                self._values[each] = self._converge(each)
        return self._values[m]

    def _converge(self, m: int) -> Converged:
        response, transfer = self._by_nrg, MatsubaraTransfer(self._by_nrg.T, m)
        local = abs(response.impurities.local(transfer))
        solved = response.solve(transfer, STEPS[0], self._groups)
        for step in STEPS[1:]:
            before, solved = solved.chi, response.solve(transfer, step, self._groups)
            change = np.abs(solved.chi - before)
            if (worst := (change / np.maximum(np.abs(solved.chi), local or np.inf)).max()) < CONVERGED:
                break
        if worst > GAIN * CONVERGED:
            _warn(
                f"the lattice susceptibility at m = {m} is not converged: it still changes by {worst:.1%} with twice "
                "the frequencies of the vertex. Near an instability raise T, and elsewhere the accuracy"
            )
        if solved.eigenvalues.max() > 1:
            _warn(
                f"this solution is past an instability in the {response.impurities.channel} channel at q = "
                f"{self._name(solved.eigenvalues.argmax())}, where the ladder has the eigenvalue "
                f"{solved.eigenvalues.max():.3g} > 1; its susceptibility means nothing: raise T, or allow order"
            )
        _check_sum_over_k(solved.leak)
        return Converged(solved.chi, change, step)

    def _on_real_axis(self, omega: np.ndarray, coarser: bool) -> tuple[np.ndarray, np.ndarray]:
        """chi[q, omega], and the error that follows if chi(0, omega) of a conserved quantity does not vanish.

        That is a false rate e in the diffusive form chi(q, 0) (D q^2 + e) / (D q^2 + e - i omega).
        """
        self._for_real_axis()  # which refuses what it cannot do, before any work
        values = np.zeros((len(self._points) + 1, len(omega)), complex)
        for sign, chosen in ((1, omega >= 0), (-1, omega < 0)):
            if chosen.any():  # chi(q, -omega) = conj chi(-q, omega). Both sides take the same planes of the vertex
                side = self._spectrum(sign, coarser)(np.abs(omega))[:, chosen]
                values[:, chosen] = side if sign > 0 else side.conj()
        chi, uniform = values[:-1], np.abs(values[-1]) * self._for_real_axis().is_conserved
        relaxed = np.abs(1 - chi / self._sizes[:, None]).clip(max=1) ** 2
        return chi, uniform * np.where(self._spectrum(1, coarser).vanishes[:-1, None], 1, relaxed)

    def _spectrum(self, sign: int, coarser: bool) -> Spectrum:
        if (sign, coarser) not in self._spectra:
            response = self._for_real_axis().coarser if coarser else self._for_real_axis()
            self._spectra[sign, coarser] = Spectrum(response, sign * self._points, self._sizes)
        return self._spectra[sign, coarser]

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Of chi(q, 0)."""
        local = abs(self._by_nrg.impurities.local(MatsubaraTransfer(self._by_nrg.T, 0)))
        return np.maximum(np.abs(self._converged(0).chi), FLOOR * local or np.finfo(float).tiny)

    def _shaped(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        return values.reshape((*self.q.shape[:-1], *shape))

    def _name(self, index: np.intp) -> str:
        return f"({', '.join(f'{x:.3g}' for x in self._points[index])})"


def _check_sum_over_k(leak: float) -> None:
    if leak > LEAK:
        _warn(
            "the bubble's sum over k is not converged, since the electrons of these mixed bands travel further than "
            "the largest mesh can hold: raise T"
        )


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
