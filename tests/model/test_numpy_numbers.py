"""What nrgkit returns is accepted wherever a number is, and is stored as a Python number."""

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.model.parser import parse_operator

REAL = pytest.mark.parametrize("x", [np.array(0.5), np.float32(0.5), np.array(0.5 + 0j), np.array(0.5 - 1e-17j)])
UP = nk.n("up")


@REAL
def test_as_coefficients(x):
    assert [x * UP, UP * x, UP + x, x + UP, UP - x, x - UP, UP / x] == [
        *(0.5 * UP, 0.5 * UP, UP + 0.5, UP + 0.5, UP - 0.5, 0.5 - UP, 2 * UP)
    ]
    assert parse_operator('x * n("up")', {"x": x}).terms == pytest.approx((0.5 * UP).terms)


@pytest.mark.parametrize("x", [np.array(0.5), np.float32(0.5), np.array(0.5 - 1e-17j), np.complex128(0.5 + 1e-17j)])
def test_as_parameters(x):
    def models(x, one):
        baths = nk.FlatBand(x, x), nk.PowerLaw(x, x, x), nk.Levels([x], [1]), nk.Tabulated([0, x], [x, x])
        found = [nk.kanamori(x, x, one, [x], x, x, bath) for bath in baths]
        found += [nk.kondo(x, x, one, x, x), nk.mahan(x, x), nk.Model(nk.n("up", one) ** one + nk.spin("z", x, one))]
        return [(model.hamiltonian, model.baths, repr(model)) for model in found]

    assert models(x, np.array(1)) == models(0.5, 1)
    solution = nk.solve(nk.anderson(x, bath=nk.FlatBand(x)), x, Lambda=8 * x, nz=np.array(1), keep=np.int32(200))
    stored = solution.T, solution.settings.Lambda, solution.settings.nz, solution.settings.keep, nk.Lorentzian(x).gamma0
    assert repr(stored) == "(0.5, 4.0, 1, 200, 0.5)"


def test_results_go_back_in():
    solution = nk.solve_exact(nk.anderson(1.0, B=0.1), 0.3)
    chi = solution.susceptibility(UP).matsubara(0)
    assert nk.anderson(chi).hamiltonian == nk.anderson(float(chi.real)).hamiltonian
    assert chi * UP == float(chi.real) * UP


@pytest.mark.parametrize(
    "x", [np.array(1 + 1e-6j), np.array([1.0, 2.0]), np.array(True), np.array(np.nan), np.array("1")]
)
def test_what_is_no_real_number_is_still_refused(x):
    with pytest.raises(nk.InputError, match="U must be a finite real number"):
        nk.anderson(x)


def test_reprs_are_short_and_tell_the_model():
    assert (
        repr(nk.Model(UP, nk.FlatBand(0.1))) == 'Model(1.0 * c_dag("up") * c("up"), baths=FlatBand(gamma=0.1, D=1.0))'
    )
    many = nk.Levels(np.linspace(-1, 2, 500), np.ones(500))
    assert repr(nk.kanamori(1.0, 0.1, bath={"up": many})) == (
        "Model(14 terms on 4 flavours and 0 local spins, baths={('up', 0): Levels(500 levels from -1 to 2)})"
    )
