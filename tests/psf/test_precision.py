"""What the traces neglect: Ritz vectors for the states 1, compressed nodes, and single precision."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit.psf.compression import Gram, NodeBasis, Tolerance
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.initial_states import initial_states
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.psf.precision import Precision
from tests import references
from tests.published import holds

pytestmark = pytest.mark.filterwarnings("ignore::nrgkit.AccuracyWarning")
DOPED = nk.anderson(0.2, -0.06, bath=nk.FlatBand(0.04))
N = np.array([-300, -6, -1, 0, 1, 12])
BOX = np.array([0, 1, 20])[:, None, None], N[:, None], N


@cache
def shells():
    return nk.solve(DOPED, 0.003, accuracy="draft", nz=1).solver.spectra.chains.get(0).shells


def with_all_digits(monkeypatch):
    monkeypatch.setattr(NrgSpectra, "precision", property(lambda x: Precision(*[x.problem.settings.negligible] * 2)))


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.floats(1.5, 4), st.sampled_from([1e-6, 1e-8]))
def test_few_ritz_vectors_give_the_mean_resolvent_at_a_discarded_energy(column, least_weight):
    shell = next(shell for shell in shells()[2:] if shell.discards)
    states, dim = initial_states(shell, Precision(1e-12, least_weight)), shell.group.dim
    cut = min(e[shell.kept[q]] for q, e in shell.energies.items() if len(e) > shell.kept[q])

    def mean(q, rho, energies):
        return dim(q) * rho.diagonal() @ (1 / (column * cut - energies[: len(rho)]))

    found = sum(mean(x.q, x.rho, x.energies) for x in states)
    assert found == pytest.approx(sum(mean(q, rho, shell.energies[q]) for q, rho in shell.rho_kept.items()), rel=1e-4)
    assert sum(map(len, states)) < 0.6 * sum(shell.kept.values())


def test_merged_discarded_states_keep_the_weight_of_their_block():
    last = shells()[-1]
    states = initial_states(last, Precision(1e-14, 1e-4))
    assert sum(map(len, states)) < 0.6 * sum(last.weighty_rows(1e-14).values())
    assert [x.rho.sum() for x in states] == pytest.approx([last.rho_discarded[x.q].sum() for x in states], abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2**16), st.floats(-9, -3), st.floats(0, 2))
def test_a_compressed_stack_keeps_its_response_at_every_scale(seed, log_T, power):
    """Its weight falls as a power of the energy, by up to 18 decades, and each row has peaks at two energies only."""
    random, T = np.random.default_rng(seed), 10**log_T
    grid = EnergyGrid.covering(-10 * T, 1.0, 2 * T, 0.4, 6)
    energies = np.geomspace(5 * T, 0.5, 4)[random.integers(4, size=(50, 2))]
    stack = (grid.spread(energies) * energies**power * random.normal(size=energies.shape)).sum(2).T
    basis = NodeBasis.of(grid, [Gram.of(range(grid.size), [(1, stack)])], Tolerance(1e-4, 1e-3))
    kernel = 1 / (1j * np.geomspace(np.pi * T, 10, 30) - grid.nodes[:, None])
    change = (basis.compress(stack) @ basis.to_nodes - stack) @ kernel
    assert len(basis) <= 4
    assert (np.linalg.norm(change, axis=0) < 1e-3 * np.linalg.norm(stack @ kernel, axis=0)).all()


def test_a_run_that_does_not_truncate_neglects_nothing_more():
    precision = nk.solve(nk.anderson(1.0, bath=nk.Levels([0.1], [0.2])), 0.1).solver.spectra.precision
    assert precision == Precision(precision.negligible, precision.negligible)


@pytest.mark.parametrize(
    ("accuracy", "T", "quote"),
    [
        ("draft", 0.01, "| `draft` | 1e-2 | {3e-4} | {5e-3} |"),
        pytest.param("draft", 1e-4, "| `draft` | 1e-4 | {2e-3} | {5e-3} |", marks=pytest.mark.physics),
        pytest.param("normal", 0.01, "| `normal` | 1e-2 | {2e-5} | {2e-4} |", marks=pytest.mark.physics),
        pytest.param("normal", 1e-4, "| `normal` | 1e-4 | {4e-4} | {2e-3} |", marks=pytest.mark.physics),
    ],
)
def test_the_vertex_moves_by_far_less_than_its_error(accuracy, T, quote, monkeypatch):
    def vertices():
        F = nk.solve(DOPED, T, accuracy=accuracy, nz=1).vertex("up", "up", "dn", "dn")
        nu = np.array([-0.2, -3 * T, 0, 0.1])
        return F.matsubara(*BOX), F.keldysh(0, nu[:, None], nu, F.solver.peak_broadening(4))

    found = vertices()
    with_all_digits(monkeypatch)
    holds(quote, *map(references.error, found, vertices()))


@pytest.mark.physics
@pytest.mark.parametrize(
    ("bath", "keep", "quote"),
    [
        (nk.Levels([-0.34914, 0.34914], [0.20604] * 2), 300, "three components agree within {0.2%}"),
        (nk.FlatBand(0.15), None, "on the band itself, `draft` differs by {1.6%}"),
    ],
    ids=["levels", "band"],
)
def test_the_vertex_of_two_orbitals_equals_exact_diagonalization_on_fitted_levels(bath, keep, quote):
    solution = nk.solve(nk.kanamori(1.0, 0.15, eps=-0.9, bath=bath), 0.1, accuracy="draft", keep=keep)
    assert solution.solver.spectra.truncates
    errors = []
    for name, orbitals in {"between": (0, 0, 1, 1), "within": (0, 0, 0, 0), "exchange": (0, 1, 1, 0)}.items():
        vertex = solution.vertex(*zip(("up", "up", "dn", "dn"), orbitals))
        indices, expected = references.records(references.load("kanamori_fitted")["F"][name])
        assert vertex.method == "estimator"
        errors.append(references.error(vertex.matsubara(*indices), expected))
    holds(quote, errors)
