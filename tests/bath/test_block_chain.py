"""Block Wilson chains against the hybridization that they stand for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec

import nrgkit as nk
from tests.published import holds
from tests.references import error

Z = 1j * np.geomspace(1e-4, 3, 12)
FLAT, NARROW = nk.FlatBand(0.1), nk.Semicircle(0.2, 0.3)


def block_of(leads, orbitals):
    (block,) = nk.kanamori(0, 0, orbitals, bath=leads).bath_blocks
    return block


def turning(angle, background):
    """With one eigenvector that turns by this angle from w = 0 to the band edge."""
    w = np.linspace(-1, 1, 401)
    v = np.c_[np.cos(angle * w), np.sin(angle * w) * np.exp(1j * w)]
    gamma = 0.1 * (v[:, :, None] * v.conj()[:, None] + background * np.eye(2)) * np.sqrt(1 - w**2)[:, None, None]
    return [nk.TabulatedMatrix(w, np.kron(gamma, np.eye(2)), [(s, a) for a in (0, 1) for s in ("up", "dn")])]


def deviation(block, Lambda, nz):
    mean = np.mean([block.chain(Lambda, (i + 0.85) / nz, 1e-7).hybridization(Z) for i in range(nz)], 0)
    return max(map(error, mean, block.matrix.hybridization(Z)))


def test_the_average_over_z_restores_a_matrix():
    two = [nk.Lead(FLAT, [1, 0.5j]), nk.Lead(NARROW, [0.3, 1])]
    cases = [two, [*two, nk.Lead(nk.PowerLaw(0.2, 1, 0.7), [1, -1])], turning(2, 0), turning(2, 0.3)]
    holds("restores Delta(i nu) within {0.4%} for matrices", [deviation(block_of(x, 2), 8, 4) for x in cases])


@pytest.mark.physics
def test_the_average_over_z_restores_superconductors():
    lead = nk.Lead(FLAT, gap=0.01, phase=1)
    others = [[], [nk.Lead(FLAT, gap=0.01)], [nk.Lead(nk.Semicircle(0.2), gap=0.03)], [nk.Lead(nk.FlatBand(0.02))]]
    errors = [deviation(block_of([lead, *more], 1), 4, 4) for more in others]
    holds("within {0.05%} for superconductors with one gap, and within {1.4%}", errors[:2], errors[2:])


def test_a_superconductor_is_the_integral_over_its_levels():
    normal, gap, phase, v, z = nk.Tabulated([-1, 0.2, 2], [0, 0.3, 0.1]), 0.4, 0.7, 0.6 - 0.3j, 0.2 + 0.3j
    V = np.diag([v, -np.conj(v)])

    def level(xi):
        h = [[xi, -gap * np.exp(1j * phase)], [-gap * np.exp(-1j * phase), -xi]]
        return np.interp(xi, normal.omega, normal.gamma) / np.pi * V.conj().T @ np.linalg.inv(z * np.eye(2) - h) @ V

    model = nk.anderson(0, bath=nk.Lead(normal, [v], gap, phase))
    assert error(model.hybridization_matrix(z, nambu=True), quad_vec(level, -1, 2, points=[0.2])[0]) < 1e-9
    assert (
        error(model.hybridization_matrix([-0.9, 0.1, 0.5]), model.hybridization_matrix(np.r_[-0.9, 0.1, 0.5] + 1e-9j))
        < 1e-7
    )
    assert deviation(model.bath_blocks[0], 4, 4) < 5e-3


def test_the_chain_keeps_its_relative_accuracy_down_to_any_energy():
    chain = block_of([nk.Lead(FLAT, [1, 0.5j]), nk.Lead(NARROW, [0.3, 1])], 2).chain(8, 1, 1e-25)
    assert chain.hoppings[-24:] / chain.hoppings[-28:-4] == pytest.approx(1 / 8, rel=1e-6)


@pytest.mark.parametrize("phase", [0, 2])
def test_the_chain_reaches_the_edge_of_a_gap_with_small_hoppings(phase):
    chain = block_of([nk.Lead(FLAT, gap=0.01), nk.Lead(FLAT, gap=0.01, phase=phase)], 1).chain(4, 1, 0.0)
    assert 0 < chain.levels(len(chain.hoppings)).min() / 0.01 - 1 < 1e-5
    assert chain.hoppings[-4:].max() < 0.1 * 0.01


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(2, 3), st.booleans())
def test_the_chain_of_finite_leads_is_exact_and_has_no_idle_site(seed, levels, count, paired):
    rng = np.random.default_rng(seed)
    leads = [
        nk.Lead(
            nk.Levels(rng.choice([-0.7, 0, 0.3, 0.9], levels, replace=False), rng.uniform(0.1, 1, levels)),
            rng.normal(size=2) + 1j * rng.normal(size=2),
            gap=0.2 * (paired and i == 0),
            phase=rng.normal(),
        )
        for i in range(count)
    ]
    block = block_of(leads, 2)
    chain = block.chain(2, 1, 1.0)
    assert error(chain.hybridization(0.1 + Z), block.matrix.hybridization(0.1 + Z)) < 1e-10
    assert len(chain.hoppings) <= levels * count
