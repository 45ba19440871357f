import numpy as np
import pytest

from nrgkit.kernels import binned, contraction
from nrgkit.kernels.factors import Factor, distinct_sums
from tests.references import error


def frequencies(layout, rng):
    omega, nu, nu2 = np.meshgrid([0.0, 0.1, 0.5], np.linspace(-1, 1, 21), np.linspace(-1, 1, 21))
    if layout == "scattered":
        return rng.normal(size=(3, 300))
    box = np.array([nu, nu - nu2, nu2 + omega]).reshape(3, -1)
    if layout == "repeats":
        return box[:, rng.integers(box.shape[1], size=2000)]
    return box if layout == "box" else box[:, rng.random(box.shape[1]) < 0.3]


@pytest.mark.parametrize("block", [2**6, 2**17])
@pytest.mark.parametrize("advanced", [-0.2j, -0.3j])  # the second is the conjugate of the retarded factor
@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("layout", ["box", "holes", "repeats", "scattered"])
def test_staged_contraction_equals_the_plain_sum(layout, unit, advanced, block, monkeypatch):
    monkeypatch.setattr(contraction, "BLOCK", block)
    rng = np.random.default_rng(1)
    sums, energies = frequencies(layout, rng), tuple(rng.normal(size=size) for size in (4, 6, 5))
    weights = unit * rng.normal(size=(3, 4, 6, 5))
    partial_sums = [distinct_sums(row[None]) for row in sums]
    factors = {
        s: [Factor(partial_sum, lambda w, e, s=s: 1 / (w[:, None] + s - e)) for partial_sum in partial_sums]
        for s in (0.3j, advanced)
    }
    shifts = [(0.3j, 0.3j, 0.3j), (advanced, 0.3j, 0.3j), (advanced, advanced, 0.3j), (advanced,) * 3]
    kernels = [tuple(factors[s][i] for i, s in enumerate(row)) for row in shifts]
    results = binned.BinnedPSF(energies, weights).apply(kernels)
    for result, row in zip(results, shifts):
        matrices = [1 / (w[:, None] + s - e) for w, s, e in zip(sums, row, energies)]
        assert error(result, np.einsum("cijk,pi,pj,pk->pc", weights, *matrices)) < 1e-13


def test_linear_grids_share_their_sums_and_tiny_frequencies_stay_apart():
    nu = np.linspace(-0.3, 0.3, 101)
    assert len(distinct_sums(np.array(np.meshgrid(nu, -nu)).reshape(2, -1)).values) <= 205
    assert len(distinct_sums(np.array([[1e-20, 2e-20, 1e3]])).values) == 3
