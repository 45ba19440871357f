import json
from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nrgkit.bath import ConductionBand, FlatBand, Levels, PowerLaw, Semicircle, Tabulated
from nrgkit.bath.chain import star_to_chain
from nrgkit.errors import InputError
from tests.bath.examples import GAMMAS, MOTT, TABLES, W, z_average_error
from tests.published import holds

CONTINUA = {"flat": FlatBand(0.1), "round": Semicircle(0.1, 2), "r=1": PowerLaw(0.1, 1), "r<0": PowerLaw(0.1, -0.7)}
CONTINUA |= TABLES


def precise_chain(levels, weights, sites):
    """The three-term recurrence, with enough digits to outlast its instability."""
    with localcontext(prec=2500):
        e, weight = (np.array([Decimal(x) for x in array.tolist()]) for array in (levels, weights))
        previous, current, last_norm, rows = 0 * e, 0 * e + 1, 1, []
        for _ in range(sites):
            density = weight * current * current
            square, energy, last_norm = density.sum() / last_norm, density @ e / density.sum(), density.sum()
            previous, current = current, (e - energy) * current - square * previous
            rows.append((float(square) ** 0.5, float(energy)))
    return np.transpose(rows)


def test_flat_band_chain_equals_that_of_nrg_ljubljana():
    reference = json.loads((Path(__file__).parents[1] / "data/reference/anderson_flow.json").read_text())["chain"]
    chain = FlatBand(0.04).chain(4, 1, 1e-6)
    holds("that of NRG Ljubljana within {1e-11}", chain.hoppings / [reference["V0"], *reference["t"]] - 1, factor=1)
    assert not chain.energies.any()


@pytest.mark.parametrize("z", [0.1, 0.5, 0.75])
@pytest.mark.parametrize("bath", [FlatBand(np.pi), PowerLaw(np.pi, 0), Tabulated([-1, 0.3, 1], [np.pi] * 3)])
def test_flat_band_levels_have_their_closed_form(bath, z):
    weights = np.r_[1 - 4**-z, 0.75 * 4 ** -(z + np.arange(30))]
    levels = weights / np.log(4) + (1 - z) * (np.arange(31) == 0)
    hoppings, _ = precise_chain(np.r_[levels, -levels], np.r_[weights, weights], 12)
    assert_allclose(bath.chain(4, z, 1e-6).hoppings[:12], hoppings, rtol=1e-10)


@pytest.mark.parametrize("Lambda", [4.0, 100.0])
@pytest.mark.parametrize(("r", "floor"), [(0, 0), (2, 0), (-0.8, 2e-16)])
def test_smallest_hoppings_keep_their_digits(Lambda, r, floor):
    scale = Lambda ** -np.arange(int(36 / np.log(Lambda)))
    levels, weights = np.r_[scale, -0.7 * scale], np.r_[scale ** (1 + r), 0.01 * scale ** (1 + r)]
    chain = star_to_chain(levels, weights, symmetric=False)
    hoppings, energies = precise_chain(levels, weights, len(levels))
    assert_allclose(chain.hoppings, hoppings, rtol=1e-11, atol=floor)
    assert np.all(np.abs(chain.energies - energies) < floor + 1e-11 * (hoppings + np.abs(energies)))


@pytest.mark.parametrize("Lambda", [1.3, 2, 100])
@pytest.mark.parametrize("name", CONTINUA)
def test_chain_has_the_whole_weight_and_separates_scales(name, Lambda):
    bath = CONTINUA[name]
    chain = bath.chain(Lambda, 0.5, 1e-14)
    assert chain.hoppings[0] ** 2 == pytest.approx(bath.weight, rel=1e-13)
    assert np.all(chain.hoppings > 0)
    assert np.all(chain.hoppings < 2 * bath.bandwidth * Lambda ** (1 - np.arange(len(chain.hoppings)) / 2))
    assert chain.energies.any() != bath.is_symmetric


@pytest.mark.parametrize("name", CONTINUA)
def test_a_short_chain_is_the_start_of_a_long_one(name):
    short, long = (CONTINUA[name].chain(2, 1, lowest).hoppings for lowest in (1e-4, 1e-9))
    assert_allclose(short, long[: len(short)], rtol=1e-5)
    assert np.all(long[len(short) :] < 1e-4)
    assert short[-1] >= 1e-4
    assert len(CONTINUA[name].chain(2, 1, 1e3).hoppings) == 4


@pytest.mark.parametrize("name", CONTINUA)
def test_z_average_approaches_the_hybridization(name):
    assert z_average_error(CONTINUA[name], 2, 4) < 3e-3
    holds("a floor of up to {4e-4}", z_average_error(CONTINUA[name], 4, 32), factor=1.25)


DISCRETIZATION_ERRORS = {
    "flat": "| `FlatBand` | {2e-4} | {5e-5} | {2e-3} | {2e-4} |",
    "round": "| `Semicircle` | {3e-4} | {5e-5} | {2e-3} | {3e-4} |",
    "quasiparticle": "Hubbard bands | {9e-5} | {9e-5} | {8e-4} | {3e-4} |",
    "hard gap": "without noise of 1e-10 | {1e-3} | {1.5e-4} | {7e-3} | {1e-3} |",
    "noisy gap": "without noise of 1e-10 | {1e-3} | {1.5e-4} | {7e-3} | {1e-3} |",
    "doped": "| doped | {5e-5} | {6e-5} | {2e-3} | {2e-4} |",
    "one-sided": "| one-sided | {3e-4} | {5e-5} | {2e-3} | {2e-4} |",
}


@pytest.mark.parametrize("name", DISCRETIZATION_ERRORS)
def test_discretization_error(name):
    errors = [z_average_error(CONTINUA[name], Lambda, nz) for Lambda in (2, 4) for nz in (2, 4)]
    holds(DISCRETIZATION_ERRORS[name], *errors)


def test_noise_outside_the_band_does_not_move_the_mesh():
    padded = Tabulated([-50, -1, -1, 1, 1, 50], [1e-14, 1e-14, 0.1, 0.1, 1e-14, 1e-14])
    nu = 1j * np.geomspace(1e-3, 10, 9)
    chains = [bath.chain(2, 0.5, 1e-6) for bath in (padded, FlatBand(0.1))]
    assert_allclose(chains[0].hybridization(nu), chains[1].hybridization(nu), rtol=1e-5)


def test_a_faint_side_band_puts_no_bump_into_the_chain():
    hoppings = Tabulated([-1, -0.1, -0.1, 1], [1e-10, 1e-10, 1, 1]).chain(2, 1, 1e-6).hoppings[1:]
    assert np.all(hoppings[2:] < hoppings[:-2])


def test_noise_inside_a_gap_stays_weakly_coupled():
    nu = 1j * np.geomspace(1e-3, 10, 9)
    clean, noisy = (Tabulated(W, MOTT + noise).chain(2, 0.5, 1e-6) for noise in (0, 1e-10))
    assert_allclose(clean.hybridization(nu), noisy.hybridization(nu), atol=1e-6)


def test_a_level_crosses_a_gap_continuously():
    def first_moment(inner):
        return Tabulated([0.3, 0.4, 0.4, 0.8, 0.8, 1], [inner, inner, 0, 0, 1, 1]).chain(4, 1, 1e-3).energies[0]

    low, high = 0.1, 10.0
    assert first_moment(low) > 0.8 > 0.4 > first_moment(high)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if first_moment(middle) > 0.6 else (low, middle)
    assert first_moment(low) - first_moment(high) < 1e-6


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_any_energy_unit_gives_the_same_chain(unit):
    chain = Tabulated(W * unit, GAMMAS["doped"] * unit).chain(2, 0.5, 1e-6 * unit)
    assert_allclose(chain.hoppings / unit, TABLES["doped"].chain(2, 0.5, 1e-6).hoppings, rtol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-20, 20), st.sampled_from([0, 1e-30, 1e-10, 0.1, 1, 1e3])), max_size=12),
    st.floats(1.5, 50),
    st.floats(1e-3, 1),
)
def test_any_table_gives_a_sound_chain(rows, Lambda, z):
    omega, gamma = np.transpose([(-21, 0), *rows, (21, 0)])
    bath = Tabulated(omega**3, gamma)
    chain = bath.chain(Lambda, z, 1e-8)
    assert np.sum(chain.hoppings[:1] ** 2) == pytest.approx(np.trapezoid(bath.gamma, bath.omega) / np.pi, rel=1e-12)
    assert np.all(chain.hoppings > 0)
    assert np.all(np.abs(np.r_[chain.hoppings[1:], chain.energies]) <= bath.bandwidth * (1 + 1e-12))


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(-4, 4), st.sampled_from([0, 1e-6, 0.5, -1, 1j, 2 - 1j])), max_size=10))
def test_levels_give_their_exact_chain(star):
    chain = Levels([e for e, _ in star], [V for _, V in star]).chain(2, 1, 100)
    z = np.array([0.1j, 1 + 0.3j, 5j])
    assert len(chain.hoppings) == len({e for e, V in star if V})
    assert_allclose(chain.hybridization(z), sum(abs(V) ** 2 / (z - e) for e, V in star), rtol=1e-11)


def test_conduction_band_of_levels_is_exact():
    band = ConductionBand(Levels([-1, 0.2, 0.7], [1, 2, 3]))
    chain, z = band.chain(2, 1, 1), np.array([0.1j, 1 - 1j, 50j])
    assert_allclose(chain.hybridization(z), band.hybridization(z), rtol=1e-12)
    assert chain.shift == pytest.approx((-1 + 0.8 + 6.3) / 14)
    assert band.weight == pytest.approx(chain.hoppings[0] ** 2, rel=1e-12)


@pytest.mark.parametrize("bath", [FlatBand(0), PowerLaw(0, 1), Tabulated([0, 1], [0, -1e-10]), Levels([1], [0])])
def test_a_bath_without_weight_has_no_sites(bath):
    assert len(bath.chain(2, 1, 1e-3).hoppings) == 0
    assert bath.hybridization(0.5) == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((1, 1, 1), "Lambda"), ((2, 0, 1), "z"), ((2, 1.5, 1), "z"), ((2, 1, 0), "lowest"), ((1.0001, 1, 1), "limit")],
)
def test_bad_discretizations_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        FlatBand(1).chain(*arguments)
