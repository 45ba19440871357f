"""The lattice's Bethe-Salpeter equation, with the irreducible vertex eliminated in favour of the impurity's F:

    x(nu) = L(nu) + sum_nu' F(nu, nu') b(nu') x(nu'),        chi(q) = chi_impurity - sum_nu L'(nu) b(nu) x(nu).

x is the lattice's three-point vertex, and L and L' are the impurity's for the two directions of the transfer. The
non-local bubble b = sum_k G(k + q) G(k) - G_impurity G_impurity falls as 1/nu^4. This form needs no bare vertex, and
passes through the divergences of the irreducible one.

x is smooth, and known on few nodes. For each of them F has nodes of its own, which also follow its ridges at
nu' = +-nu. b may be rough, and has as many as it needs. The sums interpolate all three, and have no box.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nrgkit.bse.curves import Curve, Logarithmic, graded_nodes, summation
from nrgkit.bse.impurities import Impurities
from nrgkit.bse.transfer import Transfer

REACH = 1.5  # of x at step 1, in units of the largest energy. Beyond it x is taken to be constant
FAR = 2**15  # further still is the end of b, which for uncorrelated bands falls only as 1/nu^2
# Misses at the middles of intervals, as shares of an integral, at step 1. The nodes that follow halve these intervals.
SIGMA_MISS, BUBBLE_MISS = 0.02, 0.004
ORDER = 4  # with which they follow the step
KERNEL_BYTES = 2**26
DENSE_EIGENVALUES = 128  # up to this size all are computed

Bubble = Callable[[np.ndarray], np.ndarray]  # from positions to [point, (pair, component), (pair, component), q]


@dataclass(frozen=True, eq=False)
class Ladder:
    """All that the equation needs of the impurities at one transfer frequency, for any q.

    `rows` has F for each node of the `source`. Those are about `step` times their distance from a feature apart.
    """

    transfer: Transfer
    step: float
    local: complex
    source: Curve
    detector: Curve
    rows: list[Curve]

    @classmethod
    def of(cls, impurities: Impurities, transfer: Transfer, step: float, energy: float) -> "Ladder":
        """`energy` is about the largest of the impurities' spectra."""
        zero, reach = (transfer.zero, transfer.width), reach_of(transfer, step, energy)
        nodes, variable = _nodes(impurities, transfer, step, reach), Logarithmic([zero])
        centres = [[zero, (abs(s), transfer.ridge)] for s in nodes]
        columns = [np.union1d(nodes, graded_nodes(each, step, 2 * reach, transfer.offset)) for each in centres]
        counts = list(map(len, columns))
        F = np.split(impurities.vertex(transfer, nodes.repeat(counts), np.concatenate(columns)), np.cumsum(counts))
        return cls(
            transfer,
            step,
            impurities.local(transfer),
            Curve(nodes, impurities.source(transfer, nodes), variable),
            Curve(nodes, impurities.detector(transfer, nodes), variable),
            [Curve(s, values, Logarithmic(each)) for s, values, each in zip(columns, F, centres)],
        )

    def with_stencil(self, stencil: int) -> "Ladder":
        """The same values, with another order of interpolation."""
        source, detector, *rows = (replace(each, stencil=stencil) for each in (self.source, self.detector, *self.rows))
        return replace(self, source=source, detector=detector, rows=rows)

    def solve(self, bubble: Bubble, with_eigenvalues: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """chi for each q of the bubble, and the largest real eigenvalue of F b if it is asked for.

        At zero frequency, that eigenvalue reaches 1 where the lattice orders.
        """
        b = self._tabulated(bubble)
        count, source = b.values.shape[-1], self.source.values
        chunks = min(count, 1 + count * 16 * source.size**2 // KERNEL_BYTES)
        correlated = np.arange(source.size) % source.shape[1] < self.rows[0].values.shape[1]
        chi, eigenvalues = np.zeros(count, complex), np.zeros(count)
        for some in np.array_split(np.arange(count), chunks):
            part = replace(b, values=np.ascontiguousarray(b.values[..., some]))
            detector = replace(self.detector, values=self.detector.values[:, None])
            kernels = np.concatenate([self._summed(row, part) for row in self.rows], 1)
            for q, kernel, closing in zip(some, kernels, self._summed(detector, part)):
                x, loop = source.flatten(), kernel[:, correlated]
                x[correlated] += np.linalg.solve(np.eye(len(loop)) - loop, kernel @ x)
                chi[q] = self.local - (closing @ x).item()
                eigenvalues[q] = _largest_real_eigenvalue(loop) if with_eigenvalues else 0
        return chi, eigenvalues

    def _summed(self, row: Curve, b: Curve) -> np.ndarray:
        """The sum of row(s) b(s) x(s), as a matrix [q, row's index, (node, index) of x]."""
        s, weights = summation(np.union1d(row.nodes, b.nodes))
        left, right = self.transfer.measure * weights[:, None, None] * row(s), b(s)
        size, (_, width, count) = left.shape[1], right.shape[1:]
        products = left @ right[:, : left.shape[2]].reshape(len(s), -1, width * count)
        sums = self.source.interpolation(s).T @ products.reshape(len(s), -1)
        return sums.reshape(-1, size, width, count).transpose(3, 1, 0, 2).reshape(count, size, -1)

    def _tabulated(self, bubble: Bubble) -> Curve:
        transfer, nodes = self.transfer, self.source.nodes
        wide = graded_nodes([(transfer.zero, transfer.width)], 1.0, FAR * nodes[-1], transfer.offset)
        s = np.union1d(nodes, wide)
        first = replace(self.source, nodes=s, values=bubble(s))
        weight = np.trapezoid(np.abs(first.values).max((1, 2)), s, axis=0)

        def is_rough(misses: Curve, lengths: np.ndarray) -> np.ndarray:
            sizes = lengths[:, None] * np.abs(misses.values).max((1, 2))
            return (sizes > BUBBLE_MISS * self.step**ORDER * weight).any(1)

        return first.refined(bubble, is_rough)


def reach_of(transfer: Transfer, step: float, energy: float) -> float:
    """The least position of the last node of x."""
    return transfer.zero + max(REACH * energy / transfer.unit, 4 * transfer.width) / step


def _nodes(impurities: Impurities, transfer: Transfer, step: float, reach: float) -> np.ndarray:
    """Those of x. They resolve Sigma on both legs, whose features the legs of a vertex share."""
    centres = [(transfer.zero, transfer.width)]
    s = graded_nodes(centres, 2 * step, reach, transfer.offset)

    def Sigma(s: np.ndarray) -> np.ndarray:
        return impurities.self_energy(transfer, s).swapaxes(0, 1)

    def is_rough(misses: Curve, lengths: np.ndarray) -> np.ndarray:
        G = impurities.green(transfer, misses.nodes).swapaxes(0, 1)
        return transfer.unit * lengths * np.abs(G @ misses.values @ G).max((1, 2, 3)) > SIGMA_MISS * step**ORDER

    return Curve(s, Sigma(s), Logarithmic(centres)).refined(Sigma, is_rough).nodes


def _largest_real_eigenvalue(matrix: np.ndarray) -> float:
    """Zero where none can matter. A complex pair makes no pole, however large it is."""
    if np.abs(matrix).sum(1).max() < 0.5:
        return 0.0
    if len(matrix) <= DENSE_EIGENVALUES:
        values = np.linalg.eigvals(matrix)
    else:
        start = np.random.default_rng(0).normal(size=len(matrix)) + 0j
        values = scipy.sparse.linalg.eigs(matrix, 4, which="LR", v0=start, tol=1e-4, return_eigenvectors=False)
    return float(values.real[np.abs(values.imag) < 0.01].max(initial=0))
