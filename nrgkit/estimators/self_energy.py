"""The symmetric estimator of the self-energy (Kugler, PRB 105, 245132). With q = [d, H_int], as matrices in flavour,

    Sigma = <{q, d+}> + G[q, q+] - G[q, d+] G^-1 G[d, q+].

The last two terms are a Schur complement of the correlator of (q, d), so they are causal if that is. In Nambu
space d runs over creators too.
"""

from functools import cached_property
from itertools import product

import numpy as np

from nrgkit.estimators.damping import aligned_mean
from nrgkit.kernels.broadening import Lorentzian
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.memory import Memory
from nrgkit.kernels.real import Keldysh, TimeOrdered
from nrgkit.kernels.two_point import BothOrders
from nrgkit.model.operators import Fermion, Operator, commutator
from nrgkit.psf.container import Averaged, Spectra

Formalism = Matsubara | TimeOrdered | Keldysh
MOST_LOSS = 0.8  # of the damping that a positive line shape gives


def two_point(formalism: Formalism, legs: Legs, w: np.ndarray) -> np.ndarray:
    """A two-point correlator at the first leg's frequencies w, as matrices [point, (a, k1), (b, k2)]."""
    size = formalism.branches
    values = formalism.evaluate(legs, np.array([w, -w])).reshape(len(w), *legs.shape, size, size)
    return values.transpose(0, 1, 3, 2, 4).reshape(len(w), legs.shape[0] * size, -1)


class BlockEstimator:
    """G and Sigma of fermions that mix, straight from the peaks, as [point, a, b, k1, k2]."""

    def __init__(self, spectra: Spectra[Operator], interaction: Operator, rows: tuple[Fermion, ...]) -> None:
        self.rows, self.flavours, self._spectra = rows, tuple(row.flavour for row in rows), spectra
        self._d = tuple(row.operator for row in rows)
        self._q = tuple(commutator(d, interaction) for d in self._d)
        self.bare_legs, self.all_legs = self._legs(self._d), self._legs(self._q + self._d)

    @cached_property
    def hartree(self) -> np.ndarray:
        operators = [[commutator(q, d.dag()) for d in self._d] for q in self._q]
        return np.array([[self._spectra.expectation(op) if op else 0 for op in row] for row in operators], complex)

    def green(self, formalism: Formalism, w: np.ndarray) -> np.ndarray:
        return self._unfold(two_point(formalism, self.bare_legs, w))

    def self_energy(self, formalism: Formalism, w: np.ndarray) -> np.ndarray:
        """Its Keldysh indices are placed as those of G^-1: the leg q carries the Pauli matrix X."""
        dynamic = self._unfold(_schur_complement(two_point(formalism, self.all_legs, w)))[..., ::-1, ::-1]
        return dynamic + self.hartree[:, :, None, None] * np.eye(formalism.branches)[::-1]

    def retarded_in_continuum(self, formalism: Keldysh, w: np.ndarray) -> np.ndarray:
        """Sigma[point, a, b] where a continuous bath damps all lines, before `causal` has forced its sign.

        The default line shape then acts on the memory function of (q, d), which is smoother than their correlator.
        """
        if (function := formalism.two_point(self.all_legs, w)) is None:
            return self.self_energy(formalism, w)[..., 0, 1]
        energies, shape, spectra = function.peaks.energies, self.all_legs.shape, function.legs.spectra
        spectrum = function.peaks.symmetrized.reshape(-1, *shape)
        if isinstance(spectra, Averaged) and len(shifts := spectra.shifts()) > 1:
            pairs = list(product(*self.all_legs.choices))
            each = [BothOrders.of(shift, pairs, connected=True).symmetrized for shift in shifts]
            spectrum = aligned_mean(energies, np.reshape(each, (len(shifts), -1, *shape)), function.T)
        memory = Memory.of(energies, spectrum)
        return _limited(*_schur_complement(memory.correlator(w, function.retarded))) + self.hartree

    def retarded_in_gap(self, width: float, w: np.ndarray) -> np.ndarray:
        """Its poles there are zeros of G, which no line shape reaches. They get this width, with tails of 1 / w^4."""
        near, far = (self.self_energy(Keldysh(Lorentzian(x)), w)[..., 0, 1] for x in (width, 2 * width))
        return 2 * near - far

    def _legs(self, operators: tuple[Operator, ...]) -> Legs:
        return Legs(self._spectra, (operators, tuple(op.dag() for op in operators)), (True, True), (1, 1), False)

    def _unfold(self, matrices: np.ndarray) -> np.ndarray:
        count = len(self.rows)
        size = matrices.shape[1] // count
        return matrices.reshape(-1, count, size, count, size).transpose(0, 1, 3, 2, 4)


def _schur_complement(matrices: np.ndarray) -> np.ndarray:
    (qq, qd), (dq, dd) = (np.split(rows, 2, -1) for rows in np.split(matrices, 2, -2))
    return qq - qd @ np.linalg.solve(dd, dq)


def _limited(sharp: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """As far from the causal Sigma of a positive line shape towards `sharp` as leaves a share of its damping.

    The limiter of the line shape looks at the spectra of q and d, and Sigma is a small difference of those.
    """
    damping, loss = ((x.conj().mT - x) / 2j for x in (positive, positive - sharp))
    values, vectors = np.linalg.eigh(damping)
    scaled = vectors / np.sqrt(np.maximum(values, 1e-14 * np.abs(positive).max((1, 2))[:, None] + 1e-300))[:, None]
    worst = np.linalg.eigvalsh(scaled.conj().mT @ loss @ scaled)[:, -1]
    return positive + (sharp - positive) / np.maximum(worst / MOST_LOSS, 1)[:, None, None]


def causal(retarded: np.ndarray) -> np.ndarray:
    """Give all eigenvalues of the anti-Hermitian part the causal sign.

    Where a spectrum vanishes, negative interpolation weights and rounding decide that sign. Cutting such values to zero
    instead would lose the pole that Sigma has inside a Mott gap.
    """
    adjoint = retarded.conj().swapaxes(-1, -2)
    values, vectors = np.linalg.eigh((retarded - adjoint) / 2j)
    damping = (vectors * -np.abs(values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    return (retarded + adjoint) / 2 + 1j * damping
