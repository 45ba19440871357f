"""Lattices at the normal accuracy against Monte Carlo, sum rules and exact mappings."""

import numpy as np
import pytest

import nrgkit as nk
from tests.published import holds
from tests.references import error, load

pytestmark = [pytest.mark.physics, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]
UP, DN = nk.n("up"), nk.n("dn")


@pytest.mark.parametrize("case", load("square_dmft")["cases"], ids=lambda case: f"U={case['U']}")
def test_the_square_lattice_against_monte_carlo(case):
    lattice, indices = nk.square(case["t"], case["t2"], case["t3"]), np.arange(len(case["G"]))
    result = nk.solve_dmft(nk.anderson(case["U"], eps=-case["mu"]), case["T"], lattice)
    G, Sigma = (f.matsubara(indices)[:, 0, 0] for f in (result.green(), result.self_energy()))
    magnetic, density = (result.susceptibility((UP + s * DN) / 2**0.5).matsubara(indices).real for s in (-1, 1))
    holds(
        "G and Sigma | {4e-4}, {5e-4}",
        error(G, case["G"] @ np.array([1, 1j])),
        error(Sigma, case["Sigma"] @ np.array([1, 1j])),
    )
    holds(
        "charge susceptibilities | {5e-4}, {3e-3}",
        error(magnetic, case["chi_magnetic"]),
        error(density, case["chi_density"]),
    )


@pytest.fixture(scope="module")
def cooled():
    results, start = [], "metal"
    for T in (0.01, 0.003, 0.001):
        results.append(start := nk.solve_dmft(nk.anderson(8), T, nk.square(), density=0.8, start=start, tolerance=1e-3))
    return results


def test_the_resistivity_of_a_fermi_liquid_is_quadratic(cooled):
    coefficients = np.array([result.resistivity() / result.T**2 for result in cooled])
    holds("resistivity over T^2, largest over smallest, less 1 | {2%}", coefficients.max() / coefficients.min() - 1)


def test_the_optical_weight_is_the_kinetic_energy(cooled):
    result, omega = cooled[0], np.geomspace(1e-7, 60, 120)
    weight = np.trapezoid(omega * result.conductivity(omega), np.log(omega))
    kinetic = result.energy - result.expectation(nk.anderson(8).hamiltonian)
    holds("optical weight against the kinetic energy, relative | {0.5%}", weight / (-np.pi / 4 * kinetic) - 1)


def test_the_superconductor_is_the_antiferromagnet_with_holes_for_one_spin():
    paired = nk.solve_dmft(nk.anderson(-2), 0.02, superconductor=True, accuracy="draft")
    ordered = nk.solve_dmft(nk.anderson(2), 0.02, antiferromagnet=True, accuracy="draft")
    ratio = 2 * abs(paired.expectation(nk.c("dn") * nk.c("up")) / ordered.expectation(UP - DN))
    holds("pair amplitude against the staggered moment at U = 2, relative | {3e-3}", ratio - 1)
