"""Two exact relations between the self-energy and the Keldysh vertex: the Ward identity and Schwinger-Dyson.

Every index below stands for a flavour and a Keldysh index, and repeated ones are summed. F has the legs
(d_a, d_b+, d_c, d_d+) and the arguments of the channel "ph". G, Sigma and Delta are callables that give
[frequency, a, b, k1, k2], with Sigma and Delta placed as G^-1.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from nrgkit.estimators.quadrature import MEASURE, STRIDES, Mesh, Propagator, Table, gauss_points
from nrgkit.estimators.sunrise import BARE, Sunrise
from nrgkit.kernels.real import ROTATION

Component = tuple[int, int, int, int]  # the flavours of a vertex
OneParticle = Callable[[np.ndarray], np.ndarray]
TwoParticle = Callable[[Component, np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # at (omega, nu, nu')

X = np.array([[0, 1], [1, 0]])  # what a number becomes in the layout of G^-1

WARD_STEP, SCHWINGER_DYSON_STEP = 0.3, 0.6  # of the vertex's `Mesh`
WARD_REFINEMENTS, SCHWINGER_DYSON_REFINEMENTS = (2, 4), (1.6,)  # by which the step shrinks where it must
GAIN = 8  # halving a step is taken to lower the error by this factor; smooth vertices gain far more
DOUBTFUL = 0.01  # error of a quadrature


class Sides(NamedTuple):
    """The sides of an identity as [frequency, ...], and the right one again from every second node."""

    left: np.ndarray
    right: np.ndarray
    coarse: np.ndarray

    @property
    def residual(self) -> float:
        """The largest difference of the sides, over the largest value of either."""
        return float(self._relative(self.left - self.right).max())

    @property
    def quadrature_errors(self) -> np.ndarray:
        """An estimate for each frequency, on the scale of `residual`."""
        return self._relative(self.coarse - self.right) / GAIN

    @property
    def unresolved(self) -> np.ndarray:
        """The frequencies at which the quadrature's error is neither small nor far below the residual."""
        return np.flatnonzero(self.quadrature_errors > max(DOUBTFUL, self.residual / 10))

    def _relative(self, values: np.ndarray) -> np.ndarray:
        largest = max(np.abs(self.left).max(), np.abs(self.right).max())
        return np.abs(values).reshape(len(values), -1).max(1) / (largest or 1)


def ward(
    G: Propagator,
    Sigma: OneParticle,
    Delta: OneParticle,
    F: TwoParticle,
    components: Sequence[Component],
    levels: np.ndarray,
    charges: np.ndarray,
    omega: np.ndarray,
    nu: np.ndarray,
) -> Sides:
    """For each diagonal Q = `charges[i]` whose charge sum_a Q_a n_a commutes with the interaction,

        [Sigma(nu) Q - Q Sigma(nu + omega)]_ab
            = int dnu' / (2 pi i) F_abcd(omega, nu, nu') [G(nu') J G(nu' + omega)]_dc,
        J = omega Q + eps Q - Q eps + Delta(nu') Q - Q Delta(nu' + omega).

    A phase exp(i Q theta(t)) of the impurity's fermions changes G^-1 and its free part in the same way, and leaves the
    interaction alone; the vertex is the response of Sigma to the change J of the free part. The sides are
    [frequency, charge, a, b, k1, k2], for those a that begin one of the `components`.
    """
    rows = sorted({component[0] for component in components})
    left = _rotated(Sigma(nu), Sigma(nu + omega), charges)[:, :, rows]
    hybridization = Table.of(Delta, G.narrowest, G.reach)
    sides, todo = Sides(left, np.zeros_like(left), np.zeros_like(left)), np.arange(len(nu))
    for factor in (1, *WARD_REFINEMENTS):
        # The centres are where a leg or a transfer vanishes: nu', nu' + omega, nu' - nu and nu' + nu + omega.
        meshes = [G.mesh((0, -omega[i], nu[i], -nu[i] - omega[i]), WARD_STEP / factor) for i in todo]
        counts = [len(mesh.nodes) for mesh in meshes]
        points = omega[todo].repeat(counts), nu[todo].repeat(counts), np.concatenate([mesh.nodes for mesh in meshes])
        vertices = [np.split(F(component, *points), np.cumsum(counts)) for component in components]
        for i, mesh, *lines in zip(todo, meshes, *vertices):
            both = _ward_weights(G, hybridization, levels, charges, omega[i], mesh)
            for stride, weights, total in zip(STRIDES, both, (sides.right[i], sides.coarse[i])):
                total[:] = 0
                for (a, b, c, d), line in zip(components, lines):
                    total[:, rows.index(a), b] += np.einsum("nijkl,nqlk->qij", line[::stride], weights[:, :, d, :, c])
        # A line costs little, so it is refined however large the residual is.
        if not len(todo := np.flatnonzero(sides.quadrature_errors > DOUBTFUL)):
            break
    return sides


def _rotated(before: np.ndarray, after: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """before Q - Q after, as [frequency, charge, a, b, k1, k2]."""
    return before[:, None] * charges[:, None, :, None, None] - charges[:, :, None, None, None] * after[:, None]


def _ward_weights(
    G: Propagator, Delta: Table, levels: np.ndarray, charges: np.ndarray, omega: float, mesh: Mesh
) -> Iterator[np.ndarray]:
    """For each stride, the integral of G J G with the mesh's interpolation, as [node, charge, d, k4, c, k3]."""

    def matrices(values: np.ndarray) -> np.ndarray:
        return values.swapaxes(-3, -2).reshape(len(values), -1, 2 * len(levels), 2 * len(levels))

    w, weights = gauss_points(G.table.w, G.table.w - omega, Delta.w, Delta.w - omega, mesh.finer(4).nodes)
    eps, shift = (np.multiply.outer(matrix, X) for matrix in (levels, omega * np.eye(len(levels))))
    J = _rotated(Delta(w), Delta(w + omega), charges) + _rotated(eps[None], eps[None] - shift, charges)
    kernel = matrices(G.table(w)) @ matrices(J) @ matrices(G.table(w + omega))
    at_nodes, between = (G.envelope(x) * G.envelope(x + omega) * mesh.taper(x) for x in (mesh.nodes, w))
    integrand = (MEASURE * weights / between)[:, None] * kernel.reshape(len(w), -1)
    for stride in STRIDES:
        integrals = at_nodes[::stride, None] * (mesh.interpolation(w, stride).T @ integrand)
        yield integrals.reshape(-1, len(charges), *[len(levels), 2] * 2)


def schwinger_dyson(
    G: Propagator,
    Sigma: OneParticle,
    F: TwoParticle,
    components: Sequence[Component],
    bare: np.ndarray,
    hartree: np.ndarray,
    nu: np.ndarray,
) -> Sides:
    """With the antisymmetric `bare` vertex F0[a, b, c, d] of a two-body interaction,

        [Sigma(nu) - hartree]_ab = -1/2 int domega dnu' / (2 pi i)^2
            F_aefg(omega, nu, nu') G_ee'(nu + omega) G_gg'(nu') G_f'f(nu' + omega) F0_e'bg'f'.

    The sides are [frequency, a, b, k1, k2], for those a that begin one of the `components`. These must come in the
    pairs (a, e, f, g), (a, g, f, e), which the crossing symmetry of F relates.
    """
    rows = sorted({component[0] for component in components})
    left = (Sigma(nu) - np.multiply.outer(hartree, X))[:, rows]
    sides, todo = Sides(left, np.zeros_like(left), np.zeros_like(left)), np.arange(len(nu))
    for factor in (1, *SCHWINGER_DYSON_REFINEMENTS):
        for i in todo:
            sunrise = Sunrise(G, nu[i], SCHWINGER_DYSON_STEP / factor)
            totals = np.zeros((len(STRIDES), *left.shape[1:]), complex)
            for component, third, count in _sectors(components):
                a, e, f, g = component
                dynamic = F(component, *sunrise.arguments(third)) - bare[component] * BARE
                for lines, closing in _closings(G.table, bare, e, f, g):
                    integrals = sunrise.integrals(third, lines, dynamic, bare[component])
                    totals[:, rows.index(a)] -= count / 2 * closing[:, None, None] * integrals[:, None]
            sides.right[i], sides.coarse[i] = totals
        todo = sides.unresolved
    return sides


def _sectors(components: Sequence[Component]) -> Iterator[tuple[Component, int, int]]:
    """(component, sector of `Sunrise`, multiplicity). Crossing maps sector 0 to 2, and sector 1 to itself."""
    for component in components:
        yield component, 0, 2
        if component[1] <= component[3]:
            yield component, 1, 1 if component[1] == component[3] else 2


def _closings(G: Table, bare: np.ndarray, e: int, f: int, g: int) -> Iterator[tuple[list[Table], np.ndarray]]:
    """The lines [k of F, branch of F0] from the legs e, f, g to a bare vertex, and that vertex for each flavour b."""
    linked = np.abs(G.values).max((0, 3, 4)) > 0
    for e2, f2, g2 in product(*map(np.flatnonzero, (linked[e], linked[:, f], linked[g]))):
        if (closing := bare[e2, :, g2, f2]).any():
            forwards = [Table(G.w, G.values[:, a, b] @ ROTATION) for a, b in ((e, e2), (g, g2))]
            backwards = Table(-G.w[::-1], G.values[::-1, f2, f].swapaxes(1, 2) @ ROTATION)
            yield [forwards[0], backwards, forwards[1]], closing
