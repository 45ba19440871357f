import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.psf.grid import EnergyGrid


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(-3, 50), st.floats(0.03, 0.8), st.sampled_from([4, 6, 8]))
def test_a_spread_peak_keeps_its_weight_and_position(energy, spacing, order):
    grid = EnergyGrid.covering(-3, 50, 0.02, spacing, order)
    weights = grid.spread(np.array([energy]))[:, 0]
    assert weights.sum() == pytest.approx(1, abs=1e-14)
    assert weights @ grid.nodes == pytest.approx(energy, rel=1e-7, abs=1e-9)
    assert set(np.flatnonzero(weights)) <= set(grid.band(energy, energy))


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_error_of_a_kernel_falls_with_the_order(order):
    energies = np.linspace(-0.5, 0.5, 4001)

    def error(spacing):
        grid = EnergyGrid.covering(-1, 1, 0.02, spacing, order)
        return np.abs(1 / (0.03j - grid.nodes) @ grid.spread(energies) - 1 / (0.03j - energies)).max()

    assert np.log2(error(0.2) / error(0.1)) == pytest.approx(order, abs=0.3)
