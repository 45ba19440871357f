"""The parts of the TRIQS solver that work on arrays, against a model that holds its bath as further flavours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.bath.matrix import BathMatrix
from nrgkit.interfaces.exchange import hybridization_in
from nrgkit.interfaces.triqs_solver.hybridization import Input
from nrgkit.interfaces.triqs_solver.imaginary_time import Poles
from nrgkit.interfaces.triqs_solver.impurity import Impurity, polynomial
from nrgkit.interfaces.triqs_solver.options import Options
from nrgkit.interfaces.triqs_solver.results import Results
from nrgkit.interfaces.triqs_solver.structure import Structure
from nrgkit.model.symmetries import detect
from tests.references import error

T = 0.25
N = np.arange(-60, 60)
Z = 1j * np.pi * T * (2 * N + 1)
SPINS = Structure.of([("up", 1), ("down", 1)])


def densities(value, *modes):
    """One term, as an operator of TRIQS iterates."""
    return [(creates, list(mode)) for mode in modes for creates in (True, False)], value


@pytest.fixture(scope="module", params=["rotated", "matrix", "pairing"])
def rotated(request):
    """One block with complex levels. Its bath is diagonal in another complex basis, or for "matrix" in none."""
    structure, levels = Structure.of([("ud", 2)]), np.array([[-0.4, 0.1 + 0.2j], [0.1 - 0.2j, -0.7]])
    V, energies = np.array([[0.6, 0.8j], [0.8j, 0.6]]) * [0.5, 0.3], np.array([0.4, -0.6])
    V[0, 1] += 0.2 * (request.param == "matrix")
    gap = (0.2 + 0.1j) * (request.param == "pairing")
    G0 = np.linalg.inv(Z[:, None, None] * np.eye(2) - levels - V / (Z[:, None, None] - energies) @ V.conj().T)
    fit = Input("G0_iw", Z, G0).fit(None)
    h_int = polynomial([densities(1.5, ("ud", 0), ("ud", 1)), densities(0.2, ("ud", 0))], structure, "h_int")
    pairing = [([(True, 0), (True, 1)], gap), ([(False, 1), (False, 0)], np.conj(gap))]
    impurity = Impurity.of(structure, h_int + pairing, fit.constant, fit.bath)
    assert fit.bath.is_split == (request.param != "matrix")

    d = [nk.c("d", k) for k in range(4)]
    matrix = np.block([[levels, V], [V.conj().T, np.diag(energies)]])
    H = sum(x * d[a].dag() * d[b] for (a, b), x in np.ndenumerate(matrix)) + nk.n("d", 0) * (1.5 * nk.n("d", 1) + 0.2)
    H += gap * d[0].dag() * d[1].dag() + np.conj(gap) * d[1] * d[0]
    return Results(impurity, nk.solve_exact(impurity.model, T)), nk.solve_exact(nk.Model(H), T), G0


def test_one_particle_functions_in_the_basis_of_the_user(rotated):
    results, whole, G0 = rotated
    G = whole.green().matsubara(N)[:, :2, :2]
    assert error(results.green(N), G) < 1e-6
    assert error(results.self_energy(N), np.linalg.inv(G0) - np.linalg.inv(G)) < 1e-6
    assert error(results.hybridization(N) + results.impurity.levels, hybridization_in(Z, G0)) < 1e-6
    far = 1j * np.pi * T * 20001
    hartree, first = results.self_energy_moments()
    assert error(far * (results.self_energy(np.array([10000]))[0] - hartree), first) < 1e-3
    occupations = [[whole.expectation(nk.c_dag("d", a) * nk.c("d", b)) for b in (0, 1)] for a in (0, 1)]
    assert_allclose(results.occupations(), occupations, atol=1e-6)
    assert_allclose(-results.poles(results.green).at(np.array([1 / T]))[0].T, occupations, atol=1e-6)


@pytest.mark.parametrize(
    ("rotated", "name"),
    [("rotated", "G2_iw_ph"), ("rotated", "G2_iw_pp"), ("matrix", "G2_iw")],
    indirect=["rotated"],
    scope="module",
)
def test_two_particle_functions_have_the_phases_of_cthyb(rotated, name):
    """cthyb transforms <T c+ c c+ c>, and for three fermionic frequencies <T c c+ c c+>."""
    results, whole, _ = rotated
    first, n1, n2 = np.ix_([-1, 0] if name == "G2_iw" else [-1, 0, 1], [-1, 0], [-1, 0])
    frequencies = {
        "G2_iw_ph": (-n1 - 1, n1 + first, -n2 - first - 1),
        "G2_iw_pp": (-n1 - 1, first - n2 - 1, n1 - first),
        "G2_iw": (first, -n1 - 1, n2),
    }[name]
    for _, position, values in results.two_particle(name, [("ud", "ud")], "AABB", 2, 1):
        if position in [(0, 1, 1, 1), (0, 0, 1, 1), (1, 0, 1, 0)]:
            legs = [(nk.c if (k % 2 == 0) == (name == "G2_iw") else nk.c_dag)("d", a) for k, a in enumerate(position)]
            assert error(values, -whole.correlator(*legs).matsubara(*frequencies)) < 1e-5


@pytest.mark.parametrize("T", [1.0, 1e-4])
def test_imaginary_time_of_one_level(T):
    tau, e = np.linspace(0, 1 / T, 101), 0.37
    fermion = Poles.of(lambda n: 1 / (1j * np.pi * T * (2 * n + 1) - e), T, 50, True)
    boson = Poles.of(lambda m: 1 / (e - 2j * np.pi * T * m) + 0.2 * (m == 0) / T, T, 50, False)
    assert_allclose(fermion.at(tau), -np.exp(-e * tau) / (1 + np.exp(-e / T)), atol=1e-7)
    assert_allclose(boson.at(tau), np.exp(-e * tau) / (1 - np.exp(-e / T)) + 0.2, atol=1e-5)


@pytest.mark.parametrize(
    ("gf_struct", "partners"),
    [
        ([("up", 2), ("down", 2)], [(0, 2), (1, 3)]),
        ({"dn-a": [0], "dn-b": [0], "up-b": [0], "up-a": [0]}, [(0, 3), (1, 2)]),
        ([("ud", 4)], [(0, 1), (2, 3)]),
        ([("A", 2), ("B", 2)], [(0, 2), (1, 3)]),
    ],
)
def test_symmetries_are_found_under_any_names_and_rounding(gf_struct, partners):
    structure = Structure.of(gf_struct)
    terms = [densities(U, *(structure.modes[a] for a in pair)) for U, pair in zip((1.0, 3.0), partners)]
    levels = np.zeros(4)
    levels[np.ravel(partners)] = np.array([-0.5, -0.5, -1.5, -1.5]) + 1e-9 * np.arange(4)
    baths = BathMatrix((nk.Semicircle(0.5),) * 4, np.eye(4))
    impurity = Impurity.of(structure, polynomial(terms, structure, "h_int"), np.diag(levels) + 1e-10, baths)
    assert str(detect(impurity.model)).count("SU(2)") == 4


def test_a_small_field_is_no_rounding():
    h_int = polynomial([densities(1.0, ("up", 0), ("down", 0))], SPINS, "h_int")
    baths = BathMatrix((nk.Semicircle(0.5),) * 2, np.eye(2))
    levels = np.diag([-0.5 + 1e-6, -0.5 - 1e-6])
    assert_allclose(Impurity.of(SPINS, h_int, levels, baths).model.levels, levels, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Structure.of([("up", 1), ("up", 1)]), "different names"),
        (lambda: Structure.of([("up", 7), ("down", 7)]), "total size"),
        (lambda: polynomial([densities(1, ("dn", 0))], SPINS, "h_int"), "unknown block"),
        (lambda: polynomial([densities(1, ("up", 1))], SPINS, "h_int"), "outside its block"),
        (lambda: polynomial(nk.n("up"), SPINS, "h_int"), "triqs.operators"),
        (lambda: Options.of({"n_cycle": 1}, SPINS, 1), "did you mean n_cycles"),
        (lambda: Options.of({"measure_G2_tau": True}, SPINS, 1), "not available"),
        (lambda: Options.of({"measure_G2_blocks": {("up", "dn")}}, SPINS, 1), "pairs of the blocks"),
        (lambda: Options.of({"measure_G2_iw": True, "measure_G2_n_fermionic": 1000}, SPINS, 1), "limit"),
        (lambda: Input("G0_iw", Z, np.ones((len(Z), 1, 1)) * np.diag([1, 0])).fit(None), "G0_iw: G0 has no inverse"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(nk.InputError, match=cause):
        call()
