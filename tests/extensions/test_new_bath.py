"""Baths that the package does not know are defined here by public methods alone."""

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import quad_vec

import nrgkit as nk
from nrgkit.bath import Bath, Continuum, star_to_chain
from nrgkit.bath.base import KINDS

T, N = 0.02, np.arange(6)
NU = (2 * N + 1) * np.pi * T


@dataclass(frozen=True)
class Ramp(Continuum):
    """gamma(w) = gamma (1 + slope w) for |w| < 1."""

    gamma: float
    slope: float = 0.0
    kind = "ramp"

    @property
    def bandwidth(self):
        return 1.0

    def weight_below(self, sign, w):
        return self.gamma / np.pi * w * (1 + sign * self.slope * w / 2)

    def retarded(self, z):
        return self.gamma / np.pi * ((1 + self.slope * z) * np.log((z + 1) / (z - 1)) - 2 * self.slope)


@dataclass(frozen=True)
class Comb(Bath):
    """Levels with one coupling."""

    levels: np.ndarray
    V: float
    kind = "comb"
    is_discrete = True

    @property
    def bandwidth(self):
        return np.abs(self.levels).max()

    def retarded(self, z):
        return (self.V**2 / (z[:, None] - self.levels)).sum(1)

    def wilson_chain(self, Lambda, z, lowest):
        return star_to_chain(self.levels, np.full(len(self.levels), self.V**2))


def test_a_resonant_level_in_a_new_continuum_matches_its_closed_form(tmp_path):
    bath = Ramp(0.1, 0.6)
    solution = nk.solve(nk.Model(0.05 * nk.n("d"), bath), T)
    Delta = quad_vec(lambda w: 0.1 / np.pi * (1 + 0.6 * w) / (1j * NU - w), -1, 1)[0]
    expected = 1 / (1j * NU - 0.05 - Delta)
    # The correlator comes from the chain alone, whereas `green` would use `retarded` in Dyson's equation.
    G = solution.correlator(nk.c("d"), nk.c_dag("d")).matsubara(N)
    assert np.abs(G / expected - 1).max() < 1e-4
    assert solution.green().matsubara(N)[:, 0, 0] == pytest.approx(expected, rel=1e-7)
    nk.save(solution, tmp_path / "result.h5")
    loaded = nk.load(tmp_path / "result.h5")
    assert list(loaded.model.baths.values()) == [bath]
    assert (loaded.correlator(nk.c("d"), nk.c_dag("d")).matsubara(N) == G).all()


def test_weight_and_symmetry_follow_from_the_methods():
    assert Ramp(0.1, 0.6).weight == pytest.approx(0.2 / np.pi, rel=1e-14)
    assert Comb([-0.3, 0.5], 0.2).weight == pytest.approx(0.08, rel=1e-14)
    assert Ramp(0.1).is_symmetric and not Ramp(0.1, 1e-9).is_symmetric
    assert Ramp(0.1).chain(2, 1, 1e-4).hoppings == pytest.approx(nk.FlatBand(0.1).chain(2, 1, 1e-4).hoppings, rel=1e-12)


def test_a_new_finite_bath_is_solved_exactly(tmp_path):
    nk.save(nk.solve_exact(nk.anderson(0.5, bath=Comb([-0.3, 0.5], 0.2)), T), tmp_path / "result.h5")
    expected = nk.solve_exact(nk.anderson(0.5, bath=nk.Levels([-0.3, 0.5], [0.2, 0.2])), T).green().matsubara(N)
    assert nk.load(tmp_path / "result.h5").green().matsubara(N) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("bath", [Ramp(np.array(0.1), 0.6), Comb([-0.3, 0.5], 0.2)])
def test_a_new_bath_is_a_value(bath):
    assert len({bath, pickle.loads(pickle.dumps(bath)), copy.deepcopy(bath)}) == 1
    assert KINDS[bath.kind] is type(bath)


def test_a_subclass_that_forgets_something_is_refused():
    @dataclass(frozen=True)
    class Empty(Continuum):
        kind = "empty"

    class Nameless(nk.FlatBand):
        pass

    class Undecorated(Ramp):
        kind = "undecorated"
        width: float = 1.0

    class OwnInit(Ramp):
        kind = "own_init"

        def __init__(self, width):
            self.width = width

    for cls, message in [
        (Empty, "must define bandwidth, retarded, weight_below"),
        (Nameless, "a kind of its own"),
        (Undecorated, "under @dataclass"),
        (OwnInit, "under @dataclass"),
    ]:
        with pytest.raises(nk.InputError, match=message):
            cls(0.1)
    with pytest.raises(nk.InputError, match="is taken by FlatBand"):
        type("Impostor", (Ramp,), {"kind": "flat"})


def test_two_methods_that_describe_different_baths_are_refused():
    class WithoutPi(Ramp):
        kind = "without_pi"

        def weight_below(self, sign, w):
            return np.pi * super().weight_below(sign, w)

    with pytest.raises(nk.InputError, match="factor 1/pi"):
        nk.solve(nk.anderson(0.2, bath=WithoutPi(0.1)), T)


def test_a_field_that_no_file_can_hold_is_named():
    with pytest.raises(nk.InputError, match="its field slope"):
        Ramp(0.1, np.sin).to_record()
