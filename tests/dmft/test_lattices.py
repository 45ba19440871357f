"""The loop on lattices with hoppings, at a low accuracy. test_lattice_physics.py holds it to references."""

import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import nrgkit as nk
from tests.lattice.examples import honeycomb, uniform_points, with_adjoints
from tests.references import error

pytestmark = pytest.mark.filterwarnings("ignore:states were discarded", "ignore:DMFT has not converged")
TINY = {"accuracy": "draft", "nz": 1, "keep": 30, "tolerance": 1e-3}
MOMENT, PAIR = nk.n("up") - nk.n("dn"), nk.c("dn") * nk.c("up")
CHAIN = nk.TightBinding({1: -1, -1: -1}, mesh=512)
SAVED = Path(__file__).parents[1] / "data" / "dmft_state_2.h5"  # of the loop in `two_sites`, before its iteration 3


def chain_of_two(levels, second=-1.0, **options):
    hoppings = {(0,): np.diag(levels) - 1 + np.eye(2), (1,): [[0, 0], [second, 0]]}
    return nk.TightBinding(with_adjoints(hoppings), mesh=32, **options)


def two_sites(**options):
    return nk.solve_dmft(
        nk.anderson(2), 0.5, chain_of_two([0.3, -0.3]), sites=2, **TINY | {"max_iterations": 3} | options
    )


@pytest.fixture(scope="module")
def free():
    return nk.solve_dmft(nk.anderson(0, eps=0.5), 0.3, nk.square(1, -0.3, mesh=96), **TINY)


@pytest.fixture(scope="module")
def doped():
    return nk.solve_dmft(nk.anderson(2, eps=-0.5), 0.1, **TINY)


def test_no_interaction_gives_the_bands_and_their_van_hove_peak(free):
    k, omega = np.random.default_rng(0).random((6, 2)), np.linspace(-5, 7, 1201)
    assert_allclose(omega[free.spectral_function(k, omega).argmax(1)], free.lattice.bands(k)[:, 0] + 0.5, atol=0.0051)
    assert free.omega[free.spectral[:, 0].argmax()] == pytest.approx(0.5 - 1.2, abs=0.02)
    assert np.abs(free.lattice.bands(free.fermi_surface()) + 0.5).max() < 1e-3
    assert_allclose(free.Z, [[1]])


def test_no_interaction_gives_the_thermopower_and_energy_of_the_bands(free):
    k = uniform_points(200, 2)
    e = free.lattice.bands(k)[:, 0] + 0.5
    velocity = np.sin(2 * np.pi * k[:, 0]) * (2 - 1.2 * np.cos(2 * np.pi * k[:, 1]))
    weights = velocity**2 * expit(e / 0.3) * expit(-e / 0.3)
    assert free.thermopower() == pytest.approx(-(weights @ e) / weights.sum() / 0.3, rel=3e-3)
    assert free.thermopower(units="SI") == pytest.approx(86.17e-6 * free.thermopower(), rel=1e-4)
    hopping = free.energy - 0.5 * free.density
    assert hopping == pytest.approx(2 * np.mean((e - 0.5) * expit(-e / 0.3)), rel=1e-3)


def test_the_bethe_lattice_has_the_conductivity_of_its_formula(doped):
    e, w, T = np.linspace(-1, 1, 201), np.linspace(-3, 2, 501), doped.T
    Phi = 2 / (3 * np.pi) * (1 - e**2) ** 1.5
    Sigma = [np.interp(x, doped.omega, doped.Sigma[:, 0]) for x in (w, w + 0.7)]
    A, B = (-(1 / (x + 0.5 - e[:, None] - S)).imag / np.pi for x, S in zip((w, w + 0.7), Sigma))
    windows = expit(w / T) * expit(-w / T) / T, (expit(-w / T) - expit(-(w + 0.7) / T)) / 0.7
    expected = [2 * np.pi * 1e-4 * Phi @ (A * other) @ window for other, window in zip((A, B), windows)]
    assert_allclose(doped.spectral_function(e, w), A, rtol=1e-6)
    assert_allclose(doped.conductivity([0, -0.7]), expected, rtol=5e-3)
    with pytest.raises(nk.InputError, match="size of the cell"):
        doped.resistivity(units="SI")


def test_a_larger_cell_is_the_same_crystal(tmp_path):
    """With the same units of conductivity, once the orbitals have their places."""
    small = nk.TightBinding(CHAIN.hoppings, [[2.0]], mesh=512)
    large = chain_of_two([0, 0], cell=[[4.0]], positions=[[0], [0.5]])
    one = nk.solve_dmft(nk.anderson(3, eps=-1), 0.5, small, **TINY)
    nk.save(nk.solve_dmft(nk.anderson(3, eps=-1), 0.5, large, sites=2, **TINY), tmp_path / "two.h5")
    two = nk.load(tmp_path / "two.h5")
    assert len(two.impurities) == 1 and two.G_sites.shape[1:] == (2, 2, 2)
    assert (two.density, two.energy) == pytest.approx((one.density, 2 * one.energy), rel=2e-3)
    assert_allclose(two.conductivity([0, 2], units="SI"), one.conductivity([0, 2], units="SI"), rtol=0.02)
    assert one.resistivity(units="SI") == pytest.approx(one.resistivity() * 4108.24 / 2e-10, rel=1e-5)


def test_pairing_is_neel_order_with_holes_for_one_spin():
    options = TINY | {"max_iterations": 2, "keep": 60}
    paired = nk.solve_dmft(nk.anderson(-4), 0.3, CHAIN, superconductor=True, **options)
    ordered = nk.solve_dmft(nk.anderson(4), 0.3, CHAIN, antiferromagnet=True, **options)
    assert abs(2 * paired.expectation(PAIR)) == pytest.approx(abs(ordered.expectation(MOMENT)), rel=0.02)
    assert abs(paired.expectation(PAIR)) > 0.05 and paired.energy - 2 == pytest.approx(ordered.energy, rel=0.01)
    A, B = (result.spectral_function([0.1, 0.4], [-2.5, 1.0]) for result in (paired, ordered))
    assert error(A, B) < 0.1


class Killed(Exception):
    pass


@pytest.mark.physics
def test_a_killed_loop_continues_for_every_impurity(tmp_path):
    def kill(step):
        if step.iteration == 2:
            raise Killed

    whole, steps = two_sites(), []
    with pytest.raises(Killed):
        two_sites(checkpoint=tmp_path, callback=kill)
    nk.save(two_sites(checkpoint=tmp_path, callback=steps.append), tmp_path / "result.h5")
    continued = nk.load(tmp_path / "result.h5")
    assert steps[0].iteration == 2 and continued.history == whole.history
    assert_array_equal(continued.G_sites, whole.G_sites)
    poor, rich = (impurity.expectation(nk.n("up")) for impurity in continued.impurities)
    assert poor + rich == pytest.approx(1, abs=1e-3) and rich > 0.52


@pytest.mark.physics
def test_ranks_share_the_impurities(tmp_path):
    program = f"""
from mpi4py import MPI
from tests.dmft.test_lattices import nk, two_sites
nk.save(two_sites(comm=MPI.COMM_WORLD, checkpoint={str(tmp_path)!r}), {str(tmp_path / "result.h5")!r})
"""
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-c", program]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2], timeout=300)
    assert error(nk.load(tmp_path / "result.h5").G_sites, two_sites().G_sites) < 1e-6


@pytest.mark.physics
def test_the_double_counting_follows_the_electrons_of_the_site():
    lattice, options = chain_of_two([0, -1.5], -0.5), {"sites": [0], "density": 1.4} | TINY
    result = nk.solve_dmft(nk.anderson(3), 0.3, lattice, double_counting="fll", **options)
    N = 2 * result.expectation(nk.n("up"))
    assert result.converged and result.model.levels[0, 0] == pytest.approx(-result.mu - 3 * (N - 0.5), abs=5e-3)


def test_a_state_of_format_2_continues(tmp_path):
    shutil.copy(SAVED, tmp_path / "dmft.h5")
    steps = []
    two_sites(checkpoint=tmp_path, callback=steps.append)
    assert [step.iteration for step in steps] == [3]


@pytest.mark.parametrize("double_counting", [pytest.param(0.4, marks=pytest.mark.physics), "fll"])
def test_uncorrelated_bands_share_the_density(double_counting):
    """Without interaction the double counting is only a level, and the formulas give none."""
    lattice, options = chain_of_two([0, -1.5], -0.5), {"sites": [0], "density": 1.4, "double_counting": double_counting}
    result = nk.solve_dmft(nk.anderson(0, eps=7), 0.3, lattice, **options, **TINY)
    level = 0.4 * (double_counting == 0.4)
    energies, vectors = np.linalg.eigh(lattice.hamiltonian(uniform_points(100, 1)) - np.diag([level, 0]))
    filling = 2 * np.einsum("kan,kn->a", np.abs(vectors) ** 2, expit((result.mu - energies) / 0.3)) / 100
    assert result.lattice_density == pytest.approx(filling.mean(), abs=1e-4)
    assert (result.density, 2 * result.expectation(nk.n("up"))) == pytest.approx((1.4, filling[0]), abs=0.02)


@pytest.mark.physics
def test_orbitals_that_mix_are_turned_ones_that_do_not():
    """Two spinless orbitals, whose interaction no rotation changes."""
    model, turn = nk.Model(2 * nk.n("c", 0) * nk.n("c", 1)), np.array([[0.8, 0.6j], [0.6j, 0.8]])
    hoppings = with_adjoints({(0,): np.diag([-0.5, -1.2]), (1,): np.diag([-1, -0.5])})
    plain, turned = (
        nk.solve_dmft(
            model, 0.1, nk.TightBinding({R: U @ H @ U.conj().T for R, H in hoppings.items()}), accuracy="draft"
        )
        for U in (np.eye(2), turn)
    )
    assert error(turned.green().matsubara(range(8)), turn @ plain.green().matsubara(range(8)) @ turn.conj().T) < 3e-3
    assert (turned.energy, turned.resistivity()) == pytest.approx((plain.energy, plain.resistivity()), rel=0.03)


@pytest.mark.physics
def test_a_bath_that_no_rotation_makes_diagonal_is_self_consistent():
    """One orbital whose hopping turns the spin, in a field along another axis."""
    hop = -np.eye(2) + 0.5j * np.array([[0, -1j], [1j, 0]])
    hoppings = with_adjoints({(0,): np.diag([0.3, -0.3]), (1,): hop, (2,): [[0, 0.2], [0.2, 0]]})
    lattice, n = nk.TightBinding(hoppings, spin="interleaved"), np.arange(8)
    result = nk.solve_dmft(nk.anderson(2), 0.2, lattice, density=0.8, accuracy="draft")
    zeta = (1j * (2 * n + 1) * np.pi * 0.2 + result.mu + 1)[:, None, None] * np.eye(2) - result.self_energy().matsubara(
        n
    )
    G = np.linalg.inv(zeta[:, None] - lattice.hamiltonian(uniform_points(400, 1))).mean(1)
    assert result.converged and result.model.aligned.bath_blocks
    assert error(result.green().matsubara(n), G) < 1e-3 < np.abs(G[:, 0, 1]).max() / np.abs(G).max() / 5


@pytest.mark.physics
def test_the_honeycomb_lattice_orders_with_one_impurity():
    result = nk.solve_dmft(nk.anderson(7), 0.1, honeycomb(), sites=2, antiferromagnet=True, **TINY | {"keep": 100})
    assert result.converged and len(result.impurities) == 1 and abs(result.expectation(MOMENT)) > 0.6
    assert_allclose(result.Sigma_sites[:, 0, 0, 0], result.Sigma_sites[:, 1, 1, 1])


def test_a_run_file_gives_the_observables_and_their_figures(tmp_path):
    lines = ["by hand", "1", "4", "1 1 1 1", *(f"{R} 0 1 1 -0.25 0" for R in ("1 0", "-1 0", "0 1", "0 -1"))]
    (tmp_path / "sheet.txt").write_text("\n".join(lines))
    source = {
        "model": {"kind": "anderson", "U": "1500 meV"},
        "dmft": {
            "lattice": str(tmp_path / "sheet.txt"),
            "cell": (4 * np.eye(3)).tolist(),
            "mesh": 32,
            "tolerance": 0.1,
        },
        "nrg": {"T": "1200 K", "accuracy": "draft", "nz": 1, "keep": 30},
        "spectral": {"path": [[0, 0], [0.5, 0]], "omega": {"max": 2, "points": 5}, "points": 3},
        "fermi_surface": {"points": 10},
        "transport": {"omega": [0, 1]},
    }
    with warnings.catch_warnings(action="ignore", category=nk.AccuracyWarning):
        result = nk.run(source, tmp_path / "result.h5")
    assert pytest.approx(0.103408) == result.T and result.model.levels[0, 0] == -0.75
    with h5py.File(tmp_path / "result.h5") as file:
        assert_allclose(file["spectral/A"][1], result.spectral_function([0.25, 0], [-2, -1, 0, 1, 2]))
        assert file["transport/resistivity"][()] == pytest.approx(result.resistivity() * 4108.24 * 4e-10, rel=1e-5)
    assert {"spectral", "fermi_surface", "transport"} <= set(nk.figures(result))


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"dmft": {"t2": 0.3}}, 't2 applies only to lattice = "square"'),
        ({"dmft": {"lattice": "square", "T": 0.3}}, r"T belongs in \[nrg\]"),
        ({"dmft": {"lattice": "cubic", "mesh": 5000}}, "above the limit"),
        ({"dmft": {"lattice": "cubic", "density": 2.5}}, "all that the bands hold"),
        ({"dmft": {"lattice": "none_hr.dat"}}, "does not exist"),
        ({"dmft": {"double_counting": "dft"}}, '"fll", "amf"'),
        ({"dmft": {"sites": [[0], ["a"]]}}, "sites"),
        ({"dmft": {}, "fermi_surface": {}}, "two or three dimensions"),
        ({"dmft": {"superconductor": True}, "transport": {}}, "normal state"),
        ({"dmft": {}, "spectral": {"path": [[0, 0], [0.5, 0]], "omega": [0]}}, "no k-space"),
        ({"dmft": {"lattice": "square", "mesh": 8}, "spectral": {"path": [[0, 0], [1]], "omega": [0]}}, "path"),
        ({"transport": {}}, r"add the section \[dmft\]"),
    ],
)
def test_bad_run_files(sections, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.run({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": 0.1}} | sections)
