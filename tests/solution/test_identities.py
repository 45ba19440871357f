"""`ward_residual` and `schwinger_dyson_residual` of a solution."""

from types import SimpleNamespace

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.estimators.sunrise import BARE
from nrgkit.solution.base import Solution
from nrgkit.solution.identities import bare_vertex, conserved_charges
from tests.estimators.test_identities import hierarchy
from tests.kernels.direct import Given
from tests.published import holds

BATH = nk.FlatBand(0.1)
up, dn = nk.n("up"), nk.n("dn")


class Unsolved(Solution):
    """Any attempt to compute something fails with an AttributeError."""

    def __init__(self, model, T=0.1):
        super().__init__(Given(model, SimpleNamespace(T=T), None))


class Functions:
    def __init__(self, keldysh):
        self.keldysh = keldysh


class Stored(Unsolved):
    """The results of the hierarchical equations of motion, behind the methods of a solution."""

    def __init__(self, factor):
        self._reference = reference = hierarchy()
        w = reference.W * np.sinh(np.linspace(-6, 6, 301))
        bath = nk.Tabulated(w, reference.gamma / (1 + (w / reference.W) ** 2))
        super().__init__(nk.anderson(reference.U, eps=reference.eps, bath=bath), reference.T)
        self._factor = factor

    def prepare(self, *results, real):
        pass

    def green(self):
        return Functions(self._reference.green)

    def self_energy(self):
        return Functions(self._reference.Sigma)

    def expectation(self, operator):
        return self._reference.occupation

    def vertex(self, *flavours):
        component = tuple(map(self.model.flavours.index, flavours))
        return Functions(lambda *w: self._factor * self._reference.vertex(component, *w))


def test_residuals_are_small_for_the_hierarchy_and_tell_a_wrong_vertex():
    def residuals(solution):
        return solution.ward_residual(*data["omega_nu"].T), solution.schwinger_dyson_residual(data["nu"])

    data = hierarchy().data
    holds("both are below {1%}", residuals(Stored(1)), factor=1)
    assert all(0.15 < residual < 0.18 for residual in residuals(Stored(1.2)))


def test_ward_on_nrg_with_a_field_and_unequal_baths():
    """The bound leaves room for the broadening; a vertex without its dynamic part gives 1. omega = 0 is passed over."""
    model = nk.anderson(0.02, eps=0.03, B=0.1, bath={"up": nk.Semicircle(0.3), "dn": nk.FlatBand(0.2)})
    residual = nk.solve(model, T=0.05, accuracy="draft", nz=1, keep=40).ward_residual([0.0, 0.3], 0.1)
    assert type(residual) is float and residual < 0.5


@pytest.mark.physics
def test_at_weak_coupling_the_bare_vertex_gives_nrg_s_self_energy(monkeypatch):
    hop = 0.1j * nk.c_dag("up") * nk.c("dn")
    model = nk.Model(0.005 * up * dn + 0.08 * up + hop + hop.dag(), {"up": nk.Semicircle(0.3), "dn": nk.FlatBand(0.2)})
    solution = nk.solve(model, T=0.05)
    whole = solution.vertex
    monkeypatch.setattr(solution, "vertex", lambda *legs: whole(*legs, method="estimator").part("bare"))
    assert solution.schwinger_dyson_residual([-0.1, 0.3]) < 0.1


def test_the_bare_vertex_is_that_of_the_estimator():
    hop = 0.3j * nk.c_dag("up", 0) * nk.c("up", 1) * nk.n("dn", 1)
    model = nk.Model(nk.kanamori(1.0, 0.2).hamiltonian + hop + hop.dag() + 5)
    solution, bare = nk.solve_exact(model, T=1.0), bare_vertex(model)
    for legs in [(0, 0, 1, 1), (0, 1, 1, 0), (0, 2, 1, 3), (0, 1, 3, 2), (0, 2, 3, 3), (2, 0, 3, 3), (3, 2, 0, 3)]:
        F = solution.vertex(*(model.flavours[i] for i in legs)).part("bare")
        assert bare[legs] and np.allclose(F.keldysh(0.1, 0.2, 0.3), bare[legs] * BARE)


@pytest.mark.parametrize(
    ("model", "charges"),
    [
        (nk.anderson(1.0), np.eye(2)),
        (nk.kanamori(1.0, 0.2), [[1, 0, 1, 0], [0, 1, 0, 1]]),
        (nk.kondo(0.2), [[1, 1]]),
    ],
)
def test_conserved_charges(model, charges):
    assert conserved_charges(model) == pytest.approx(np.array(charges))


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (nk.anderson(1.0, bath=BATH), {"up"}),
        (nk.kanamori(1.0, 0.2, bath=BATH), {"up"}),
        (nk.anderson(1.0, B=0.1, bath=BATH), {"up", "dn"}),
        (nk.anderson(1.0, bath={"up": BATH, "dn": nk.FlatBand(0.2)}), {"up", "dn"}),
    ],
)
def test_spin_down_is_left_out_only_where_it_repeats_spin_up(model, rows):
    asked = set()

    class Listening(Unsolved):
        def vertex(self, *flavours):
            asked.add(flavours[0].name)

        def prepare(self, *results, real):
            raise InterruptedError

    with pytest.raises(InterruptedError):
        Listening(model).ward_residual(0.1, 0.1)
    assert asked == rows


pair = nk.c("up") * nk.c("dn")
quartet = pair * nk.c("up", 1) * nk.c("dn", 1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (nk.Model(up * dn + pair + pair.dag(), BATH), "pairing"),
        (nk.Model(quartet + quartet.dag(), BATH), "conserves the charge|two-body"),
        (nk.mahan(0.5), "core level"),
        (nk.anderson(0.0, eps=0.1, bath=BATH), "do not interact"),
        (nk.anderson(1.0), "continuous"),
        (nk.anderson(1.0, bath=nk.Levels([0.1], [0.3])), "continuous"),
        (nk.anderson(1.0, bath={"up": BATH}), 'continuous.*"dn"'),
    ],
)
def test_models_are_refused_before_any_work(model, message):
    with pytest.raises(nk.InputError, match=message):
        Unsolved(model).ward_residual(0.1, 0.2)
    with pytest.raises(nk.InputError, match=message):
        Unsolved(model).schwinger_dyson_residual(0.2)


@pytest.mark.parametrize("model", [nk.kondo(0.2), nk.Model(up * dn * nk.n("up", 1), BATH)])
def test_schwinger_dyson_needs_a_two_body_interaction(model):
    with pytest.raises(nk.InputError, match="two-body"):
        Unsolved(model).schwinger_dyson_residual(0.2)


@pytest.mark.parametrize("nu", [np.nan, 1j, [], "a", 1e300, [[1], [1, 2]]])
def test_bad_frequencies(nu):
    solution = Unsolved(nk.anderson(1.0, bath=BATH))
    with pytest.raises(nk.InputError, match="frequenc"):
        solution.ward_residual(0.1, nu)
    with pytest.raises(nk.InputError, match="frequenc"):
        solution.schwinger_dyson_residual(nu)


@pytest.mark.parametrize("omega", [0, [0.0, 0.0], 1e-17])
def test_ward_needs_a_transfer(omega):
    with pytest.raises(nk.InputError, match="omega = 0"):
        Unsolved(nk.anderson(1.0, bath=BATH)).ward_residual(omega, 0.1)


def test_a_vertex_that_the_nodes_cannot_follow_is_reported():
    solution, omega_nu = Stored(1), hierarchy().data["omega_nu"][0]
    smooth = solution.vertex
    solution.vertex = lambda *legs: Functions(
        lambda *w: smooth(*legs).keldysh(*w) * (1 + (-1) ** np.arange(len(w[2])))[:, None, None, None, None]
    )
    with pytest.warns(nk.AccuracyWarning, match="uncertain"):
        solution.ward_residual(*omega_nu)


def test_missing_spectral_weight_is_reported():
    solution = Stored(1)
    solution.green = lambda: Functions(lambda w: 0.9 * hierarchy().green(w))
    with pytest.warns(nk.AccuracyWarning, match="bound state"):
        solution.ward_residual(*hierarchy().data["omega_nu"][0])
