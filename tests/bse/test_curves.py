import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.bse.curves import Curve, Logarithmic, graded_nodes, summation

QUICK = settings(max_examples=25, deadline=None, derandomize=True)


@QUICK
@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(-50, 50), st.integers(0, 5))
def test_sums_of_polynomials_are_exact(lengths, start, degree):
    nodes = start + 0.5 + np.cumsum([0, *lengths])
    points, weights = summation(nodes)
    terms = np.arange(nodes[0], nodes[-1]) ** degree
    assert weights @ points**degree == pytest.approx(terms.sum(), abs=1e-10 * np.abs(terms).sum())


@QUICK
@given(st.floats(0, 3000), st.floats(0.5, 100), st.sampled_from([0.125, 0.5]), st.sampled_from([0.0, 0.5]))
def test_nodes_are_symmetric_nested_and_close_in_on_a_centre(place, width, step, offset):
    nodes, coarser = (graded_nodes([(place, width)], each, 5000, offset) for each in (step, 2 * step))
    assert np.array_equal(nodes, -nodes[::-1]) and not ((nodes - offset) % 1).any() and nodes[-1] >= 5000
    assert np.isin(coarser, nodes).all() and len(nodes) < 80 / step
    assert np.abs(nodes - place).min() <= max(step * width, 1) / 2


def test_a_matsubara_sum_from_a_few_hundred_of_its_terms():
    """T sum 1 / (nu^2 + e^2) = tanh(e / 2T) / 2e."""
    T, e, centres = 1e-4, 0.3, [(0.0, 0.5)]
    nodes = graded_nodes(centres, 0.125, 1e10, 0.5)
    points, weights = summation(nodes)
    terms = Curve(nodes, 1 / ((2 * np.pi * T * nodes) ** 2 + e**2), Logarithmic(centres))
    assert len(nodes) < 600 and T * weights @ terms(points) == pytest.approx(1 / (2 * e), rel=1e-6)


def test_refinement_finds_a_peak_and_leaves_the_rest_alone():
    def peak(s):
        return 1 / (s - 1234.5 + 8j)

    nodes = np.arange(-4096.0, 4097, 512)
    curve = Curve(nodes, peak(nodes), np.asarray).refined(peak, lambda misses, _: np.abs(misses.values) > 1e-5)
    s = np.arange(-4096.0, 4096)
    assert np.abs(curve(s) - peak(s)).max() < 1e-5 and len(curve.nodes) < 200


def test_a_cluster_of_nodes_at_a_jump_does_not_spoil_the_long_intervals_beside_it():
    def step(s):
        return np.sin(s / 3000) + (s > 2047.5)

    nodes = np.arange(-4096.0, 4097, 512)
    curve = Curve(nodes, step(nodes), np.asarray).refined(step, lambda misses, _: np.abs(misses.values) > 0.2)
    s = np.arange(-4096.0, 4096)
    assert np.diff(curve.nodes).min() == 1 and np.abs(curve(s) - step(s)).max() < 0.2
