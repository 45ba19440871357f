"""NRG PSFs against what they must equal: sum rules, other symmetries, exact diagonalization."""

from dataclasses import replace
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg_solver import NrgSolver
from tests import references
from tests.random_models import FLAVOURS, two_orbitals

pytestmark = pytest.mark.filterwarnings("ignore:states were discarded")
up, dn = nk.c("up"), nk.c("dn")
q = nk.n("dn") * up
PRODUCTS = [
    (q, up.dag()),
    (nk.n("up"), nk.n("dn")),
    (up, nk.n("up"), q.dag()),
    (up * dn, dn.dag(), q.dag()),
    (nk.n("up"), nk.n("dn"), nk.n("up")),
    (up, up.dag(), dn, dn.dag()),
    (q, dn, up.dag(), dn.dag()),
    (up, dn.dag(), 1j * dn, q.dag()),
    (nk.n("up"), up, nk.n("dn"), up.dag()),
]
BOX = np.array([0, 1, 3])[:, None, None], np.arange(-3, 3)[:, None], np.arange(-3, 3)


def truncated_spectra(model, T, symmetry="auto", states=30):
    chosen = replace(
        Settings.choose(model, T, accuracy="draft", nz=1, symmetry=symmetry), states=states, negligible=1e-15
    )
    return NrgSolver.with_settings(model, T, chosen, Workers()).solve().solver.spectra


@settings(derandomize=True, deadline=None, max_examples=3)
@given(st.floats(-0.2, 0.05), st.sampled_from([0, 0.02, 0.01 + 0.02j]), st.floats(0.02, 0.2))
def test_truncated_peaks_add_up_to_the_expectation_value(eps, field, T):
    flip = field * up.dag() * dn
    spectra = truncated_spectra(nk.Model(nk.anderson(0.2, eps).hamiltonian + flip + flip.dag(), nk.FlatBand(0.05)), T)
    assert spectra.summaries[0].truncates
    spectra.prepare(PRODUCTS)
    for operators in PRODUCTS:
        total = sum(peaks.weights.sum() for peaks in spectra.psf(operators, connected=False))
        assert total == pytest.approx(spectra.expectation(prod(operators)), abs=1e-12)


def test_truncated_psfs_do_not_depend_on_the_symmetry_in_use(monkeypatch):
    monkeypatch.setattr("nrgkit.psf.initial_states.LIGHT", 0.0)  # which rows count as light depends on the blocks
    model = nk.anderson(0.2, bath=nk.FlatBand(0.04))
    runs = [truncated_spectra(model, 0.03, symmetry) for symmetry in ("auto", "spin", "abelian")]
    for spectra in runs:
        spectra.prepare(PRODUCTS)
    for operators in PRODUCTS:
        *others, abelian = (sum(x.weights for x in spectra.psf(operators, connected=True)) for spectra in runs)
        assert all(np.abs(other - abelian).max() < 1e-13 for other in others)


@pytest.mark.parametrize(
    ("name", "symmetries"),
    [
        ("aim_2bath", ["auto", "spin", "abelian"]),
        ("aim_3bath_asym", ["auto"]),
        pytest.param("aim_3bath_asym", ["auto", "spin", "abelian"], marks=pytest.mark.physics),
    ],
)
def test_without_truncation_the_vertex_equals_pomerol_under_every_symmetry(name, symmetries):
    solutions = [nk.solve(*references.pomerol_model(name), symmetry=choice) for choice in symmetries]
    for component in ("updn", "upup"):
        assert references.vertex_error(solutions[0], name, component) < 1e-3
        first, *others = (solution.vertex(*references.legs(component)).matsubara(*BOX) for solution in solutions)
        assert all(references.error(other, first) < 1e-9 for other in others)


@pytest.mark.parametrize("baths", [None, {"up": nk.Levels([0.0], [0.2])}, nk.Levels([0.0], [0.2])])
def test_the_grid_holds_the_disconnected_peaks_of_a_tiny_model(baths):
    model = nk.Model(nk.anderson(1.0).hamiltonian, baths)
    found, expected = (
        x(model, 0.05).vertex("up", "up", "dn", "dn").matsubara(*BOX) for x in (nk.solve, nk.solve_exact)
    )
    assert references.error(found, expected) < 2e-4


@pytest.mark.parametrize("connected", [False, True])
def test_without_truncation_any_correlator_equals_the_exact_one(connected):
    model = nk.anderson(1.0, -0.3, 0.1, nk.Levels([-0.3, 0.5], [0.3, 0.2]))
    solution, exact = nk.solve(model, 0.15), nk.solve_exact(model, 0.15)
    for operators in PRODUCTS:
        indices = np.ix_(*[[-1, 0, 1]] * (len(operators) - 1))
        found, expected = (x.correlator(*operators, connected=connected).matsubara(*indices) for x in (solution, exact))
        assert references.error(found, expected) < 1e-3


@pytest.mark.parametrize(
    ("kind", "coupled"),
    [("spin", 2), ("complex", 2)]
    + [pytest.param(kind, 4, marks=pytest.mark.physics) for kind in ("spin", "complex", "mixing")],
)
def test_two_orbitals_without_truncation_equal_exact_diagonalization(kind, coupled):
    baths = {flavour: nk.Levels([0.3 - 0.5 * flavour[1]], [0.25]) for flavour in FLAVOURS[:coupled]}
    model = nk.Model(two_orbitals(coupled, kind), baths)
    solution, exact = nk.solve(model, 0.2), nk.solve_exact(model, 0.2)
    for name in ("green", "self_energy"):
        assert references.error(*(getattr(x, name)().matsubara(range(8)) for x in (solution, exact))) < 1e-4
    for legs in ((0, 0, 1, 1), (0, 2, 3, 1), (0, 1, 3, 2)):
        flavours, n = [FLAVOURS[i] for i in legs], np.arange(-1, 1)
        expected = exact.vertex(*flavours, method="amputation").matsubara(n[:, None, None], n[:, None], n)
        assert references.error(solution.vertex(*flavours).matsubara(n[:, None, None], n[:, None], n), expected) < 2e-3


def test_a_forbidden_product_has_no_peaks_and_five_points_are_refused():
    solution = nk.solve(nk.anderson(0.2, bath=nk.FlatBand(0.04)), 0.1, accuracy="draft")
    assert not solution.correlator(up, dn.dag()).matsubara(range(3)).any()
    assert not solution.vertex("up", "dn", "up", "up").matsubara(0, 0, 0).any()
    with pytest.raises(nk.InputError, match="up to four"):
        solution.correlator(up, up.dag(), dn, dn.dag(), nk.n("up")).matsubara(0, 0, 0, 0)
