"""The identities on functions that owe nothing to NRG: perturbation theory, and hierarchical equations of motion."""

from functools import cache, cached_property
from itertools import product

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, RegularGridInterpolator

import nrgkit as nk
from nrgkit.estimators.identities import X, schwinger_dyson, ward
from nrgkit.estimators.quadrature import Propagator, gauss_points
from nrgkit.estimators.sunrise import BARE
from nrgkit.kernels.real import ROTATION
from tests.published import holds
from tests.references import FOLDER, error

SIGNS = np.array([1, -1])
OPTIMIZE = ("greedy", 10**8)  # lets einsum form large intermediate arrays
UPUP, UPDN, CROSSED = (0, 0, 0, 0), (0, 0, 1, 1), (0, 1, 1, 0)


def thermal(retarded, w, T):
    """[w, a, b, k1, k2] in the layout of G."""
    advanced = retarded.conj().swapaxes(1, 2)
    keldysh = np.tanh(w / (2 * T))[:, None, None] * (retarded - advanced)
    return np.stack([0 * retarded, advanced, retarded, keldysh], -1).reshape(*retarded.shape, 2, 2)


def antisymmetric(tensor):
    tensor = tensor - tensor.swapaxes(0, 2)
    return tensor - tensor.swapaxes(1, 3)


def hubbard(U):
    bare = np.zeros((2, 2, 2, 2))
    bare[UPDN] = U
    return antisymmetric(bare)


def with_crossed(updn):
    """The vertex of both components that Schwinger-Dyson needs, from F_updn."""

    def F(component, omega, nu, nu2):
        return updn(omega, nu, nu2) if component == UPDN else -updn(nu2 - nu, nu, nu + omega).swapaxes(-3, -1)

    return F


class Hierarchy:
    """Interpolates the stored results, whose nodes are not those of the quadrature."""

    def __init__(self):
        self.data = dict(np.load(FOLDER / "anderson_hierarchy.npz"))
        self.U, self.eps, self.gamma, self.W, self.T = (float(self.data[k]) for k in ("U", "eps", "gamma", "W", "T"))
        w, G = self.data["w"], self.data["G_retarded"]
        self._sigma = self._spline(w, w - self.eps - self._delta(w) - 1 / G)
        self.G = Propagator(self.green, self.T, 1.0)

    @staticmethod
    def _spline(w, values):
        spline = CubicSpline(np.arcsinh(w / 0.1), values)
        return lambda x: spline(np.arcsinh(x.clip(w[0], w[-1]) / 0.1))

    def _delta(self, w):
        return self.gamma * self.W / (w + 1j * self.W)

    def _matrix(self, retarded, w):
        return thermal(retarded[:, None, None] * np.eye(2), w, self.T)

    def green(self, w):
        return self._matrix(1 / (w - self.eps - self._delta(w) - self._sigma(w)), w)

    def Sigma(self, w):
        return self._matrix(self._sigma(w), w)[..., ::-1, ::-1]

    def Delta(self, w):
        return self._matrix(self._delta(w), w)[..., ::-1, ::-1]

    @cached_property
    def occupation(self):
        return 0.5 + np.trapezoid(self.G.table.values[:, 0, 0, 1, 1].imag, self.G.table.w) / (4 * np.pi)

    def vertex(self, component, omega, nu, nu2):
        """On the stored lines if the points are a list, and on the plane of the stored nu if they are a grid."""
        if np.ndim(nu2) == 2:
            return with_crossed(self._on_plane)(component, omega, nu, nu2)
        values = np.full((len(nu2), 2, 2, 2, 2), np.nan, complex)
        for pair, lines in zip(self.data["omega_nu"], self.data["F_lines"] @ [1, 1j]):
            here = (omega == pair[0]) & (nu == pair[1])
            values[here] = self._spline(self.data["nu2"], lines[component[2]])(nu2[here])
        return values

    def _variable(self, x):
        return np.arcsinh((x.clip(*self.data["grid"][[0, -1]]) - self.data["nu"] / 2) / 0.07)

    @cached_property
    def _planes(self):
        t = self._variable(self.data["grid"])
        dense = np.linspace(t[0] - 1e-9, t[-1] + 1e-9, 150)
        planes = CubicSpline(t, CubicSpline(t, self.data["F_planes"] @ [1, 1j], axis=1)(dense), axis=2)(dense)
        return [RegularGridInterpolator((dense, dense), plane) for plane in planes]

    def _on_plane(self, omega, nu, nu2):
        x = np.stack(np.broadcast_arrays(nu + omega, nu2, -nu2 - omega), -1)
        furthest = np.abs(x - nu / 2).argmax(-1)
        values = np.zeros((*furthest.shape, 2, 2, 2, 2), complex)
        for third, plane in enumerate(self._planes):
            values[furthest == third] = plane(self._variable(np.delete(x[furthest == third], third, -1)))
        return values


hierarchy = cache(Hierarchy)


@pytest.mark.parametrize(("dynamic", "least", "most"), [(1, 0, 0.015), (1.2, 0.08, 0.2), (0, 0.6, 1.01)])
def test_both_identities_hold_for_the_hierarchy_only_with_its_whole_vertex(dynamic, least, most):
    h = hierarchy()
    bare, unit = hubbard(h.U), np.eye(2)

    def F(component, *w):
        return dynamic * h.vertex(component, *w) + (1 - dynamic) * bare[component] * BARE

    for omega, nu in h.data["omega_nu"][..., None]:
        assert least < ward(h.G, h.Sigma, h.Delta, F, [UPUP, UPDN], h.eps * unit, unit, omega, nu).residual < most
    sides = schwinger_dyson(h.G, h.Sigma, F, [UPDN, CROSSED], bare, h.U * h.occupation * unit, h.data["nu"][None])
    assert least < sides.residual < most


class Perturbation:
    """Three flavours with complex hoppings and unequal baths. Diagrams are products in time, on the contour.

    A contour index is (flavour, branch). The bath has Delta = gamma / (w + i).
    """

    T, gamma = 0.15, np.array([0.5, 0.7, 0.9])

    def __init__(self):
        self._random = np.random.default_rng(1)
        hopping = 0.15 * self._complex(3, 3)
        self.levels = hopping + hopping.conj().T
        self.G = Propagator(self.green, self.T, 1.0)
        step, count = 0.025, 2**12
        self._t = step * np.fft.fftfreq(count, 1 / count)
        w = 2 * np.pi * np.fft.fftfreq(count, step)
        keldysh = self.green(w)
        spectral = keldysh[..., 1, 0] - keldysh[..., 0, 1]
        both = (keldysh[..., 1, 1] + spectral, keldysh[..., 1, 1] - spectral)
        greater, lesser = (np.fft.fft(each, axis=0) / (2 * count * step) for each in both)
        # t = 0 appears twice, as the limit from either side.
        near = np.r_[0:800, 0, -799:0]
        self._t, later = self._t[near], (np.arange(len(near)) < 800)[:, None, None]
        self._dt, greater, lesser = np.where(self._t == 0, step / 2, step), greater[near], lesser[near]
        rows = [[np.where(later, greater, lesser), lesser], [greater, np.where(later, lesser, greater)]]
        self._forward = np.array(rows).transpose(2, 3, 0, 4, 1).reshape(-1, 6, 6)
        self._backward = self._forward[np.r_[800, len(near) - 1 : 800 : -1, 0, 799:0:-1]]

    def _complex(self, *shape):
        return self._random.normal(size=(*shape, 2)) @ [1, 1j]

    def interaction(self):
        return antisymmetric(self._complex(3, 3, 3, 3))

    def _delta(self, w):
        return np.diag(self.gamma) / (w[:, None, None] + 1j)

    def green(self, w):
        return thermal(np.linalg.inv(w[:, None, None] * np.eye(3) - self.levels - self._delta(w)), w, self.T)

    def Delta(self, w):
        return thermal(self._delta(w), w, self.T)[..., ::-1, ::-1]

    def _on_contour(self, bare):
        branches = np.zeros((2, 2, 2, 2))
        branches[0, 0, 0, 0], branches[1, 1, 1, 1] = SIGNS
        return np.kron(bare, branches)

    def _transform(self, values, w):
        phases = np.exp(1j * np.outer(w, self._t)) * self._dt * (np.abs(w) < 60)[:, None]
        return np.tensordot(phases, values, 1)

    def Sigma(self, left, right, w):
        """The sunrise between two vertices."""
        left, right, G = self._on_contour(left), self._on_contour(right), self._forward
        sunrise = np.einsum("aefg,teE,tgG,tFf,EbGF->tab", left, G, G, self._backward, right, optimize=OPTIMIZE) / 2
        contour = self._transform(sunrise, w).reshape(-1, 3, 2, 3, 2)
        return np.einsum("waibj,ki,lj->wabkl", contour, ROTATION, ROTATION)

    def hartree(self, bare):
        return np.einsum("abcd,dc->ab", bare, -1j * self._forward[0, ::2, 1::2])

    def vertex(self, bare):
        """To second order, without the bubble that is reducible in omega: that is dSigma / dG."""
        V, G = self._on_contour(bare), self._forward
        exchange = 1j * np.einsum("tej,tif->tefij", G, self._backward)
        pairing = 0.5j * np.einsum("tei,tgj->tegij", G, G)

        @cache
        def everything(omega, nu, nu2):
            omega, nu, nu2 = map(np.frombuffer, (omega, nu, nu2))
            F = np.einsum("aefd,wefij,jbci->wabcd", V, self._transform(exchange, nu - nu2), V, optimize=OPTIMIZE)
            F += np.einsum(
                "aecg,wegij,ibjd->wabcd", V, self._transform(pairing, nu + nu2 + omega), V, optimize=OPTIMIZE
            )
            F = (V + F).reshape(-1, *[3, 2] * 4)
            return np.einsum("waibjckdl,Ii,Jj,Kk,Ll->abcdwIJKL", F, *[ROTATION] * 4, optimize=True)

        return lambda component, *w: everything(*(x.tobytes() for x in w))[component]


perturbation = cache(Perturbation)


def test_ward_holds_for_the_sunrise_and_its_derivative_with_mixed_flavours():
    theory = perturbation()
    bare = theory.interaction()
    components, omega, nu = list(product(range(3), repeat=4)), np.array([0.3, -1.1]), np.array([-0.2, 0.4])

    def Sigma(w):
        return theory.Sigma(bare, bare, w)

    sides = ward(
        theory.G, Sigma, theory.Delta, theory.vertex(bare), components, theory.levels, np.ones((1, 3)), omega, nu
    )
    assert sides.residual < 2e-3


def test_ward_holds_for_a_charge_that_the_hoppings_change():
    """Hartree-Fock: Sigma Q - Q Sigma comes from the term eps Q - Q eps and the bath alone."""
    theory, bare = perturbation(), np.zeros((3, 3, 3, 3))
    bare[0, 0, 1, 1], bare[0, 0, 2, 2], bare[1, 1, 2, 2] = 1, 2, -0.7
    bare = antisymmetric(bare)

    def Sigma(w):
        return np.multiply.outer(np.ones(len(w)), np.multiply.outer(theory.hartree(bare), X))

    def F(component, omega, nu, nu2):
        return np.multiply.outer(np.ones(len(nu2)), bare[component] * BARE)

    components, point = list(product(range(3), repeat=4)), np.array([0.3])
    assert ward(theory.G, Sigma, theory.Delta, F, components, theory.levels, np.eye(3), point, point).residual < 2e-3


def test_schwinger_dyson_gives_the_sunrise_of_two_different_vertices_with_mixed_flavours():
    theory, bare = perturbation(), np.zeros((3, 3, 3, 3), complex)
    bare[0, 1, 2, 0] = 1 + 0.5j
    bare, other = antisymmetric(bare), np.zeros((3, 3, 3, 3), complex)
    other[0, 0, 1, 2] = 0.7 - 1j
    other = antisymmetric(other)

    def F(component, omega, nu, nu2):
        return np.multiply.outer(np.ones(np.broadcast(omega, nu2).shape), other[component] * BARE)

    def Sigma(w):
        return theory.Sigma(other, bare, w)

    components = [(0, 0, 1, 2), (0, 2, 1, 0)]
    assert schwinger_dyson(theory.G, Sigma, F, components, bare, np.zeros((3, 3)), np.array([0.4])).residual < 2e-3


@pytest.mark.parametrize("nu", [3e-4, 0.2])
def test_schwinger_dyson_resolves_a_peak_of_width_T_in_each_transfer(nu):
    """At T = 1e-4 in a flat band. The reference integrates each peak in the variables of its own channel."""
    T, U, bath, heights = 1e-4, 1e-6, nk.FlatBand(0.12), (1.0, 0.6, -0.8)

    def green(w):
        return thermal(np.eye(2) / (w + 0.1 - bath.hybridization(w))[:, None, None], w, T)

    def peak(w):
        return 0.3 * T / (w**2 + T**2)

    def updn(omega, nu, nu2):
        transfers = omega, nu2 - nu, nu + nu2 + omega
        return np.multiply.outer(U + sum(height * peak(w) for height, w in zip(heights, transfers)), BARE)

    def contour(w):
        return (ROTATION.T @ green(w.ravel())[:, 0, 0] @ ROTATION).reshape(*w.shape, 2, 2)

    def around(*centres):
        return gauss_points(*(c + T * np.sinh(np.linspace(-17, 17, 70)) for c in centres))

    (w, dw), (x, dx) = around(0), around(0, -1, 1)
    bubble = np.einsum("x,xij,wxji->wij", dx, contour(x), contour(x + w[:, None]))
    ladder = np.einsum("x,xij,wxij->wij", dx, contour(x), contour(w[:, None] - x))
    loops = (heights[0] + heights[1]) * bubble * contour(nu + w) + heights[2] * ladder * contour(w - nu).swapaxes(1, 2)
    expected = (
        ROTATION @ (np.outer(SIGNS, SIGNS) * np.tensordot(dw * peak(w), loops, 1)) @ ROTATION.T / (2 * np.pi) ** 2
    )

    G, zero = Propagator(green, T, 1.0), np.zeros((2, 2))
    sides = schwinger_dyson(G, green, with_crossed(updn), [UPDN, CROSSED], hubbard(U), zero, np.array([nu]))
    assert error(sides.right[0, 0, 0] / U, expected) < 3e-3


def test_poles_on_the_legs_do_not_spoil_the_integrals():
    """As in a Mott insulator, F grows by eight decades towards small frequencies, and G makes up for it."""
    T, bare, nu = 1e-4, hubbard(1e-12), np.array([0.3])

    def free(w):
        return thermal(np.eye(2) / (w + 0.5j)[:, None, None], w, T)

    def gap(w):
        return np.sqrt((w**2 + T**2) / (w**2 + 1))

    def gapped(w):
        return gap(w)[:, None, None, None, None] * free(w)

    def sunrise(green, legs):
        def updn(omega, nu, nu2):
            values = 1 / (1 + omega**2) / legs(nu + omega) / legs(nu2) / legs(nu2 + omega)
            return np.multiply.outer(values + 1e-12, BARE)

        G = Propagator(green, T, 1.0)
        return schwinger_dyson(G, green, with_crossed(updn), [UPDN, CROSSED], bare, np.zeros((2, 2)), nu).right

    difference = error(sunrise(gapped, gap), sunrise(free, np.ones_like))
    holds("quadrature is good to about {0.4%}", difference, factor=1.25)
