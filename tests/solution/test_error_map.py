import numpy as np

from nrgkit.solution.uncertainty import error_map


def test_it_takes_the_worst_component_over_the_largest_value_anywhere():
    values = np.array([[[1, 0], [0, 0]], [[0, 0], [0, -4j]]])
    others = values + np.array([[[0.1, 0], [-2, 0]], [[0, 1j], [0, 0]]])
    assert error_map(values, others, 2).tolist() == [0.5, 0.25]
    np.testing.assert_allclose(error_map(values, others, 0), abs(values - others) / 4)


def test_a_function_that_vanishes_has_no_error():
    assert error_map(np.zeros(2), np.ones(2), 0).tolist() == [0, 0]
