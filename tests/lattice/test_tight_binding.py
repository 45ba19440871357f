"""Hoppings, Wannier90's files, and the sites of a cell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nrgkit as nk
from nrgkit.dmft.checks import checked_problem
from nrgkit.dmft.double_counting import DoubleCounting
from nrgkit.lattice.paths import k_path
from tests.io.samples import sample
from tests.lattice.examples import honeycomb, random_hoppings, with_adjoints

K = np.random.default_rng(0).random((5, 3))
HOPPINGS = random_hoppings(0, 2, 3)


def wannier_lines(hoppings):
    degeneracies = [1 + any(R) for R in hoppings]
    size = len(next(iter(hoppings.values())))
    lines = [" written today", f"{size:12}", f"{len(hoppings):12}", "".join(f"{x:5}" for x in degeneracies)]
    for (R, H), degeneracy in zip(hoppings.items(), degeneracies):
        for n, m in np.ndindex(size, size):
            value = degeneracy * H[m, n]
            lines.append("".join(f"{x:5}" for x in (*R, m + 1, n + 1)) + f"{value.real:12.6f}{value.imag:12.6f}")
    return lines


def written(folder, lines, name="a_hr.dat"):
    (folder / name).write_text("\n".join(lines))
    return folder / name


def test_the_ready_lattices_have_their_formulas():
    x, y, z = np.cos(2 * np.pi * K.T)
    expected = -2 * (x + y) + 1.2 * x * y - 0.2 * (2 * x**2 + 2 * y**2 - 2)
    assert_allclose(nk.square(1, -0.3, 0.1).bands(K[:, :2])[:, 0], expected)
    assert_allclose(nk.cubic(0.5).bands(K)[:, 0], -(x + y + z))
    assert nk.TightBinding({1: 1j, -1: -1j}).bands(0.25) == pytest.approx(-2)


def test_a_path_has_its_corners_and_its_lengths():
    path = k_path(nk.square(), [[0, 0], [0.5, 0], [0.5, 0.5], [0, 0]], 50)
    assert_allclose(path.ticks, np.pi * np.array([0, 1, 2, 2 + 2**0.5]))
    assert_allclose(np.linalg.norm(np.diff(path.k, axis=0), axis=1), np.diff(path.distance) / (2 * np.pi))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"hoppings": {(1, 0): -1}}, r"not Hermitian.*R = \(1, 0\)"),
        ({"hoppings": {(1,): np.eye(2), (-1,): 1}}, "must be 2 x 2"),
        ({"hoppings": {(1,): 1, (-1, 0): 1}}, "differ in length"),
        ({"hoppings": {(0.5,): 1}}, "whole numbers"),
        ({"hoppings": {0: 1}}, "nothing hops"),
        ({"hoppings": {1: np.nan, -1: np.nan}}, "finite"),
        ({"mesh": 10_000}, "10000 x 10000 x 10000 k-points is above the limit"),
        ({"mesh": [8, 8]}, "each of the 3 directions"),
        ({"cell": np.ones((3, 3))}, "no volume"),
        ({"spin": True}, "interleaved"),
    ],
)
def test_bad_lattices(arguments, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.TightBinding(**{"hoppings": HOPPINGS} | arguments)


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: lines,
        lambda lines: lines[1:],
        lambda lines: ["", *lines[1:], "", ""],
        lambda lines: ["2024", *lines[1:]],
        lambda lines: [*lines[:3], *lines[3].split(), *lines[4:]],
        lambda lines: [*lines[:4], *(line + "D+00\r" for line in lines[4:])],
    ],
)
def test_a_wannier_file_gives_back_its_hoppings(change, tmp_path):
    lattice = nk.TightBinding.from_wannier90(written(tmp_path, change(wannier_lines(HOPPINGS))))
    assert_allclose(lattice.hamiltonian(K), nk.TightBinding(HOPPINGS).hamiltonian(K), atol=1e-5)


def test_the_files_beside_it_count(tmp_path):
    written(tmp_path, wannier_lines({(x, 0, 0): np.eye(1) * (x != 0) for x in (-1, 0, 1)}))
    shifts = ["-1 0 0 1 1", "2", "0 0 0", "3 0 0", "0 0 0 1 1", "1", "0 0 0", "1 0 0 1 1", "2", "0 0 0", "-3 0 0"]
    written(tmp_path, ["## use_ws_distance", *shifts], "a_wsvec.dat")
    written(tmp_path, ["Lattice Vectors (Ang)", "a_1 4 0 0", "a_2 0 5 0", "a_3 0 0 6"], "a.wout")
    written(tmp_path, ["2", "centres", "X 1 0 3", "Cu 0 0 0"], "a_centres.xyz")
    lattice = nk.TightBinding.from_wannier90(tmp_path / "a")
    assert_allclose(lattice.bands(K)[:, 0], np.cos(2 * np.pi * K[:, 0]) + np.cos(4 * np.pi * K[:, 0]))
    assert_allclose(lattice.positions, [[0.25, 0, 0.5]])
    written(
        tmp_path, ["Begin Unit_Cell_Cart", "Bohr ! units", "2d0 0 0", "0 2 0", "0 0 2", "End Unit_Cell_Cart"], "a.win"
    )
    assert_allclose(nk.TightBinding.from_wannier90(tmp_path / "a").cell, 1.058354 * np.eye(3), rtol=1e-6)
    written(tmp_path, shifts[:-1], "a_wsvec.dat")
    with pytest.raises(nk.InputError, match=r"a_wsvec\.dat is truncated"):
        nk.TightBinding.from_wannier90(tmp_path / "a")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lines: lines[:-3], "truncated: it ends at line 37, after 33 of the 36"),
        (lambda lines: lines[:2], "truncated"),
        (lambda lines: [*lines[:-1], lines[-1][:30]], "line 40: expected R1 R2 R3 m n Re Im"),
        (lambda lines: [*lines[:9], lines[9][:25] + " 7.0 0.0", *lines[10:]], "line 10: H is not Hermitian.*line 27"),
        (lambda lines: [*lines[:9], lines[9][:25] + " NaN 0.0", *lines[10:]], "line 10"),
        (lambda lines: [*lines[:-1], lines[-2]], "line 40: this element is already in line 39"),
        (lambda lines: [lines[0], "1", *lines[2:]], "line 6: the bands run from 1 to 1"),
        (lambda lines: [*lines[:3], *lines[4:]], "line 4"),
    ],
)
def test_bad_wannier_files(change, cause, tmp_path):
    with pytest.raises(nk.InputError, match=cause):
        nk.TightBinding.from_wannier90(written(tmp_path, change(wannier_lines(HOPPINGS))))


def problem_of(model, lattice, neel=False, sites=None):
    return checked_problem(model, 0.1, lattice, None, neel, sites=sites)


@pytest.mark.parametrize(
    ("lattice", "sites", "copies", "sublattices", "impurities"),
    [
        (nk.TightBinding({1: -1, -1: -1}), None, 2, [1], [0]),
        (honeycomb(), 2, 1, [1, -1], [0, 0]),
        (honeycomb(0.1), 2, 1, [1, -1], [0, 1]),
        (honeycomb(), [1], None, None, None),  # one sublattice is triangular
        (nk.TightBinding(with_adjoints({(0,): [[0, 1], [1, 2]], (1,): [[0, 0], [1, 0]]})), [0], 2, [1], [0]),
    ],
)
def test_neel_order_finds_its_sublattices(lattice, sites, copies, sublattices, impurities):
    if not copies:
        with pytest.raises(nk.InputError, match="bipartite"):
            problem_of(nk.anderson(1), lattice, True, sites)
        return
    problem = problem_of(nk.anderson(1), lattice, True, sites)
    assert (problem.cell.copies, problem.cell.sublattices.tolist()) == (copies, sublattices)
    assert [image.impurity for image in problem.images] == impurities


@pytest.mark.parametrize(("Up", "impurities"), [(None, [0, 0]), (1.0, [0, 1])])
def test_a_turned_site_is_equivalent_if_the_interaction_allows_the_rotation(Up, impurities):
    turn, H = np.array([[0.8, -0.6], [0.6, 0.8]]), np.array([[-1, 0.2], [0.1, -0.5]])
    lattice = nk.TightBinding(with_adjoints({(1,): np.block([[H, 0 * H], [0 * H, turn @ H @ turn.T]])}))
    images = problem_of(nk.kanamori(2, 0.3, Up=Up), lattice, sites=2).images
    assert [image.impurity for image in images] == impurities


@pytest.mark.parametrize(
    ("model", "sites", "cause"),
    [
        (nk.anderson(1), None, "model has 1 orbital, but the lattice has 2: give sites"),
        (nk.kanamori(1, 0, 3), None, "model has 3 orbitals, but the lattice has 2"),
        (nk.anderson(1), 3, "different orbitals from 0 to 1"),
        (nk.anderson(1), [[0], [0]], "different orbitals"),
        (nk.anderson(1), [[0, 1]], "as many orbitals as the model"),
    ],
)
def test_orbitals_that_do_not_match_the_model(model, sites, cause):
    with pytest.raises(nk.InputError, match=cause):
        problem_of(model, honeycomb(), sites=sites)


def test_both_orders_of_the_spins_give_one_cell():
    hoppings, order = random_hoppings(1, 4, 1), np.ix_(*2 * [[0, 2, 1, 3]])
    interleaved = nk.TightBinding(hoppings, spin="interleaved")
    blocks = nk.TightBinding({R: H[order] for R, H in hoppings.items()}, spin="blocks")
    assert_array_equal(*(problem_of(nk.kanamori(1, 0.1), x).cell.terms.matrices for x in (interleaved, blocks)))


def test_the_double_countings_of_three_kanamori_orbitals():
    U, J, N, model = 4.0, 0.6, 1.7, nk.kanamori(4.0, 0.6, 3)
    fll, amf, held = (DoubleCounting.of(name, model).potential(N) for name in ("fll", "amf", "held"))
    assert fll == pytest.approx((U - 4 * J / 3) * (N - 0.5) - 5 * J / 3 * (N - 1) / 2)
    assert amf == pytest.approx((U + 2 * (U - 2 * J) + 2 * (U - 3 * J)) * N / 6)
    assert held == pytest.approx((U - 2 * J) * (N - 0.5))


@pytest.mark.parametrize("name", ["srvo3_hr.dat", "srvo3_openmx_hr.dat"])
def test_the_orbitals_of_srvo3_are_degenerate(name):
    problem = problem_of(nk.kanamori(3.4, 0.5, 3), nk.TightBinding.from_wannier90(sample(f"wannier90/{name}"), mesh=8))
    assert_array_equal(problem.cell.levels[0], problem.cell.centre * np.eye(6))
    assert np.ptp(problem.lattice.bands([[0, 0, 0], [0.5, 0.5, 0.5]])) == pytest.approx(2.5, abs=0.3)


@pytest.mark.physics
@pytest.mark.parametrize(
    ("name", "options", "model", "sites"),
    [
        ("LaVO3-Pnma_hr.dat", {}, nk.kanamori(3, 0.5, 3), 4),
        ("afm_dim2_hr.dat", {}, nk.anderson(4), 4),
        ("square_2orb_so_hr.dat", {"spin": "blocks"}, nk.kanamori(3, 0.5), 1),
        ("lco_hr.dat", {}, nk.anderson(3), 1),
    ],
)
def test_the_other_samples_have_one_impurity(name, options, model, sites):
    problem = problem_of(model, nk.TightBinding.from_wannier90(sample(f"wannier90/{name}"), **options), sites=sites)
    assert [image.impurity for image in problem.images] == [0] * sites
