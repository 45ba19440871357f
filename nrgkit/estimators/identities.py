"""Two exact relations between the self-energy and the Keldysh vertex: the Ward identity and Schwinger-Dyson.

Every index below stands for a flavour and a Keldysh index, and repeated ones are summed. F has the legs
(d_a, d_b+, d_c, d_d+) and the arguments of the channel "ph". G, Sigma and Delta are callables that give
[frequency, a, b, k1, k2], with Sigma and Delta placed as G^-1.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from nrgkit.estimators.quadrature import Mesh, Table, gauss_points
from nrgkit.kernels.real import ROTATION

Component = tuple[int, int, int, int]  # the flavours of a vertex
OneParticle = Callable[[np.ndarray], np.ndarray]
TwoParticle = Callable[[Component, np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # at (omega, nu, nu')

X = np.array([[0, 1], [1, 0]])  # what a number becomes in the layout of G^-1
BRANCH_SIGNS = np.array([1, -1])
BARE = np.einsum("c,ic,jc,kc,lc->ijkl", BRANCH_SIGNS, *[ROTATION] * 4)  # 1/2 where the indices have an odd sum
MEASURE = 1 / (2j * np.pi)  # of a frequency integral

TABLE_REACH = 1e5  # in units of the largest energy. The integrands fall as 1/w^2, so this leaves 1e-5 of them
VERTEX_REACH = 30  # in spreads of the spectrum. Further out F has its asymptotic value, to 1/30
WARD_STEP, SCHWINGER_DYSON_STEP = 0.3, 0.6  # of the vertex's `Mesh`
BANDS = 4.0  # gives the bands as many nodes as three decades on both sides of a centre
REFINEMENTS = 2  # times that the step of the Ward identity may be halved
SUBDIVISION = 6  # nodes of the third propagator in Schwinger-Dyson for each node of the vertex
GAIN = 8  # halving a step is taken to lower the error by this factor; smooth vertices gain far more
DOUBTFUL = 0.01  # error of a quadrature, unless the residual is ten times larger


class Sides(NamedTuple):
    """The sides of an identity as [frequency, ...], and the right one again from every second node."""

    left: np.ndarray
    right: np.ndarray
    coarse: np.ndarray

    @property
    def residual(self) -> float:
        """The largest difference of the sides, over the largest value of either."""
        return self._relative(self.left - self.right)

    @property
    def quadrature_error(self) -> float:
        """An estimate, on the scale of `residual`."""
        return self._relative(self.coarse - self.right) / GAIN

    @property
    def is_resolved(self) -> bool:
        return self.quadrature_error < max(DOUBTFUL, self.residual / 10)

    def _relative(self, values: np.ndarray) -> float:
        largest = max(np.abs(self.left).max(), np.abs(self.right).max())
        return float(np.abs(values).max() / largest) if largest else 0.0


class Propagator:
    """G as a table, and the scales that it sets for a vertex. T > 0; `largest` bounds all energies and frequencies."""

    def __init__(self, green: OneParticle, T: float, largest: float) -> None:
        self.T, self.reach = T, TABLE_REACH * largest
        self.table = Table.of(green, min(T, largest), self.reach)
        w, retarded = self.table.w, np.einsum("waa->wa", self.table.values[..., 1, 0])
        pieces = -(retarded[1:] + retarded[:-1]).imag / (2 * np.pi) * np.diff(w)[:, None]
        self.spectral_weights = pieces.sum(0)  # 1 for each flavour, unless G has an undamped pole
        below = np.cumsum(pieces.sum(1))
        # At high T the narrowest features are lifetimes, and the tallest peak of G has the longest.
        self.narrowest = min(T, 1 / np.abs(retarded).max()) / 2
        self.spread = max(np.abs(np.interp([0.1, 0.9], below / below[-1], w[1:])).max(), self.narrowest)

    def mesh(self, centres: Sequence[float], step: float) -> Mesh:
        """For a vertex with sharp features at the centres."""
        reach = VERTEX_REACH * max(self.spread, self.T / 2, *map(abs, centres))
        return Mesh(centres, self.narrowest, self.spread, BANDS, reach, step)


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

        [Sigma(nu) Q - Q Sigma(nu + omega)]_ab = int dnu' / (2 pi i) F_abcd(omega, nu, nu') [G(nu') J G(nu' + omega)]_dc,
        J = omega Q + eps Q - Q eps + Delta(nu') Q - Q Delta(nu' + omega).

    A phase exp(i Q theta(t)) of the impurity's fermions changes G^-1 and its free part in the same way, and leaves the
    interaction alone; the vertex is the response of Sigma to the change J of the free part. The sides are
    [frequency, charge, a, b, k1, k2], for those a that begin one of the `components`.
    """
    rows = sorted({component[0] for component in components})
    left = _rotated(Sigma(nu), Sigma(nu + omega), charges)[:, :, rows]
    hybridization = Table.of(Delta, G.narrowest, G.reach)
    # Where a leg or a transfer vanishes: nu', nu' + omega, nu' - nu and nu' + nu + omega.
    meshes = [G.mesh((0, -o, n, -n - o), WARD_STEP) for o, n in zip(omega, nu)]
    for _ in range(REFINEMENTS + 1):
        counts = [len(mesh.nodes) for mesh in meshes]
        points = omega.repeat(counts), nu.repeat(counts), np.concatenate([mesh.nodes for mesh in meshes])
        vertices = {component: np.split(F(component, *points), np.cumsum(counts)) for component in components}
        right = np.zeros((2, *left.shape), complex)
        for i, mesh in enumerate(meshes):
            w, integrand = _ward_kernel(G.table, hybridization, levels, charges, omega[i], mesh)
            for stride, total in zip((1, 2), right[:, i]):
                weights = (mesh.interpolation(w, stride).T @ integrand).reshape(-1, len(charges), *[len(levels), 2] * 2)
                for (a, b, c, d), values in vertices.items():
                    total[:, rows.index(a), b] += np.einsum(
                        "nijkl,nqlk->qij", values[i][::stride], weights[:, :, d, :, c]
                    )
        sides = Sides(left, *right)
        if sides.is_resolved:
            break
        meshes = [mesh.finer(2) for mesh in meshes]
    return sides


def _rotated(before: np.ndarray, after: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """before Q - Q after, as [frequency, charge, a, b, k1, k2]."""
    return before[:, None] * charges[:, None, :, None, None] - charges[:, :, None, None, None] * after[:, None]


def _ward_kernel(
    G: Table, Delta: Table, levels: np.ndarray, charges: np.ndarray, omega: float, mesh: Mesh
) -> tuple[np.ndarray, np.ndarray]:
    """Points nu', and G J G times their weights as [point, (charge, d, k4, c, k3)]."""

    def matrices(values: np.ndarray) -> np.ndarray:
        return values.swapaxes(-3, -2).reshape(len(values), -1, 2 * len(levels), 2 * len(levels))

    w, weights = gauss_points(G.w, G.w - omega, Delta.w, Delta.w - omega, mesh.finer(4).nodes)
    eps, shift = (np.multiply.outer(matrix, X) for matrix in (levels, omega * np.eye(len(levels))))
    J = _rotated(Delta(w), Delta(w + omega), charges) + _rotated(eps[None], eps[None] - shift, charges)
    kernel = matrices(G(w)) @ matrices(J) @ matrices(G(w + omega))
    return w, MEASURE * weights[:, None] * kernel.reshape(len(w), -1)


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
    right = np.zeros((2, *left.shape), complex)
    for i, frequency in enumerate(nu):
        sunrise = _Sunrise(G, frequency)
        for component, third, count in _sectors(components):
            a, e, f, g = component
            dynamic = F(component, *sunrise.arguments(third)) - bare[component] * BARE
            for lines, closing in _closings(G.table, bare, e, f, g):
                integrals = sunrise.integrals(third, lines, dynamic, bare[component])
                right[:, i, rows.index(a)] -= count / 2 * closing[:, None, None] * integrals[:, None]
    return Sides(left, *right)


def _sectors(components: Sequence[Component]) -> Iterator[tuple[Component, int, int]]:
    """(component, sector of `_Sunrise`, multiplicity). Crossing maps sector 0 to 2, and sector 1 to itself."""
    for component in components:
        yield component, 0, 2
        if component[1] <= component[3]:
            yield component, 1, 1 if component[1] == component[3] else 2


def _closings(G: Table, bare: np.ndarray, e: int, f: int, g: int) -> Iterator[tuple[list[Table], np.ndarray]]:
    """The lines [k of F, branch of F0] from the legs e, f, g to a bare vertex, and that vertex for each flavour b."""
    linked = G.values.any((0, 3, 4))
    for e2, f2, g2 in product(*map(np.flatnonzero, (linked[e], linked[:, f], linked[g]))):
        if (closing := bare[e2, :, g2, f2]).any():
            forwards = [Table(G.w, G.values[:, a, b] @ ROTATION) for a, b in ((e, e2), (g, g2))]
            backwards = Table(-G.w[::-1], G.values[::-1, f2, f].swapaxes(1, 2) @ ROTATION)
            yield [forwards[0], backwards, forwards[1]], closing


class _Sunrise:
    """The integral over three lines whose frequencies x = (nu + omega, -nu' - omega, nu') add up to nu.

    A leg or a transfer of F vanishes wherever an x is 0 or nu. No product grid follows all three families of features,
    so a smooth partition of unity splits the plane into sectors. In the sector `third`, that x is the furthest from its
    features, and the other two span the grid.
    """

    def __init__(self, G: Propagator, nu: float) -> None:
        self._nu, self._mesh = nu, G.mesh((0, nu), SCHWINGER_DYSON_STEP)
        self._fine = replace(self._mesh.finer(SUBDIVISION), reach=G.reach)

    def arguments(self, third: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(omega, nu, nu') on the grid of a sector."""
        x = self._frequencies(self._mesh.nodes)
        x.insert(third, x.pop())
        return x[0] - self._nu, np.array(self._nu), x[2]

    def integrals(self, third: int, lines: list[Table], dynamic: np.ndarray, bare: complex) -> np.ndarray:
        """[stride, k1, k2] for the vertex `dynamic[node, node, k1, .., k4] + bare * BARE`."""
        vertex = np.moveaxis(dynamic, 3 + third, -1) * self._root(self._mesh.nodes)[..., None, None, None, None]
        root = self._root(self._fine.nodes)
        across = lines[third](self._frequencies(self._fine.nodes)[2]) * root[..., None, None]
        first, second = (self._weights(line) for i, line in enumerate(lines) if i != third)
        result = np.zeros((2, 2, 2), complex)
        for level, (branch, sign) in product((0, 1), enumerate(BRANCH_SIGNS)):
            kept = slice(None, None, level + 1)
            u, v, line = first[level][branch], second[level][branch], across[kept, kept, :, branch]
            count = len(vertex[kept])
            half = (u @ line.reshape(len(line), -1)).reshape(2 * count, len(line), 2)
            weights = (v @ half.swapaxes(0, 1).reshape(len(line), -1)).reshape(2, count, 2, count, 2)
            value = np.einsum("mnaijk,jnimk->a", vertex[kept, kept], weights)
            # The bare vertex does not decay, and is known everywhere: it takes the fine grid, out to its full reach.
            u, v = (np.kron(np.eye(2), np.ones(count)) @ matrix for matrix in (u, v))
            plain = np.einsum("ip,jq,pqk->ijk", u, v, line * root[kept, kept, None], optimize=True)
            value += bare * np.einsum("aijk,ijk->a", BARE, plain)
            result[level] += sign * np.outer(value, ROTATION[:, branch])
        return result

    def _frequencies(self, nodes: np.ndarray) -> list[np.ndarray]:
        return [nodes[:, None], nodes[None, :], self._nu - nodes[:, None] - nodes]

    def _root(self, nodes: np.ndarray) -> np.ndarray:
        """The square root of a sector's share, d_third^4 / sum d^4, where d is the distance of an x from 0 and nu.

        One root is interpolated with F, and hides the features that the grid cannot follow. The other stays with the
        third line, and hides the error of that interpolation where G is steepest.
        """
        width = self._mesh.narrowest
        powers = [1 / sum(((x - c) ** 2 + width**2) ** -2 for c in (0, self._nu)) for x in self._frequencies(nodes)]
        return np.sqrt(powers[2] / sum(powers))

    def _weights(self, line: Table) -> list[list[csr_array]]:
        """For each stride and branch, the line's integral [(k, node), fine node] with both interpolations."""
        w, weights = gauss_points(line.w, self._fine.nodes)
        values = MEASURE * weights[:, None, None] * line(w)
        result = []
        for stride in (1, 2):
            coarse, fine = self._mesh.interpolation(w, stride).T, self._fine.interpolation(w, stride)
            result.append([vstack([coarse @ (fine * values[:, k, c, None]) for k in (0, 1)], "csr") for c in (0, 1)])
        return result
