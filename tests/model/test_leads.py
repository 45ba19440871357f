"""How leads and tables become the baths of a model, and what symmetry they leave."""

import pickle

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit.bath import Shifted
from nrgkit.model.symmetries import detect
from tests.references import error

FLAT, NARROW = nk.FlatBand(0.1), nk.Semicircle(0.2, 0.3)
Z = np.array([0.3j, 0.1 - 0.2j, 0.25])
UP, DN = ("up", 0), ("dn", 0)


def dots(*leads):
    return nk.kanamori(1.0, 0.0, Up=0.0, eps=[-0.3, -0.4], bath=list(leads))


def test_leads_add_up_with_the_first_coupling_conjugated():
    v, u = np.array([1, 0.5j]), np.array([0.3 - 0.1j, 1])
    expected = sum(np.multiply.outer(x.hybridization(Z), np.outer(y.conj(), y)) for x, y in [(FLAT, v), (NARROW, u)])
    model = dots(nk.Lead(FLAT, v), nk.Lead(NARROW, u))
    assert error(model.hybridization_matrix(Z), np.kron(expected, np.eye(2))) < 1e-14
    assert error(model.baths["dn", 1].hybridization(Z), expected[:, 1, 1]) < 1e-14


def test_diagonal_leads_are_plain_baths():
    assert nk.anderson(1, bath=nk.Lead(FLAT, [1j])).baths == nk.anderson(1, bath=FLAT).baths
    assert not dots(nk.Lead(FLAT, [1, 1]), nk.Lead(FLAT, [1, -1])).bath_blocks
    both = nk.anderson(1, bath=[nk.Lead(FLAT, [2]), nk.Lead(NARROW)])
    assert error(both.baths[UP].hybridization(Z), 4 * FLAT.hybridization(Z) + NARROW.hybridization(Z)) < 1e-14
    assert str(detect(both)) == "SU(2) spin x SU(2) charge"


def test_the_constant_of_a_lead_goes_to_the_levels():
    model = dots(nk.Lead(Shifted(FLAT, 0.1), [1, 2j]))
    assert np.allclose(model.levels[::2, ::2], [[-0.2, 0.2j], [-0.2j, 0.0]])


@pytest.mark.parametrize(
    ("model", "symmetry"),
    [
        (dots(nk.Lead(FLAT, [1, 0.5]), nk.Lead(NARROW, [0.3, 1])), "SU(2) spin x U(1) charge"),
        (nk.anderson(1, bath=nk.Lead(FLAT, gap=0.1)), "SU(2) spin"),
        (nk.anderson(1, B=0.1, bath=nk.Lead(FLAT, gap=0.1)), "U(1) [n_up - n_dn]"),
    ],
)
def test_the_symmetry_is_that_of_hamiltonian_and_bath_together(model, symmetry):
    assert str(detect(model)) == symmetry


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_a_complex_rotation_is_undone_and_the_model_is_real_again(seed):
    plain = nk.kanamori(1.0, 0.2, eps=[-0.9, -1.2], bath=[FLAT, NARROW])
    model = turned(plain, scipy.stats.unitary_group.rvs(2, random_state=seed))
    assert model.bath_blocks and not model.aligned.bath_blocks and model.aligned.is_real
    assert set(model.aligned.baths.values()) == {FLAT, NARROW}
    assert detect(model).group is detect(plain).group


def turned(model, u):
    """The same two orbitals, with old c_a = sum_k u[a, k] new c_k."""

    def image(creates, flavour):
        d = sum(x * nk.c(flavour.name, k) for k, x in enumerate(u[flavour.orbital]))
        return d.dag() if creates else d

    H = sum(np.prod([value, *(image(*x) for x in term.fermions())]) for term, value in model.hamiltonian.terms.items())
    return nk.Model(H, [nk.Lead(model.baths["up", a], u[a]) for a in (0, 1)])


def test_one_lead_on_two_dots_is_one_channel_and_a_junction_is_real():
    assert len(dots(nk.Lead(FLAT, [1, 0.5j])).aligned.baths) == 2
    junction = nk.anderson(1, bath=[nk.Lead(FLAT, gap=0.1, phase=1), nk.Lead(FLAT, [0.5], gap=0.1)])
    assert junction.aligned.is_real and not junction.is_real


def test_a_model_with_leads_can_be_copied_and_its_baths_reused():
    model = dots(nk.Lead(FLAT, [1, 0.5j], gap=0.1), nk.Lead(NARROW, [0.3, 1]))
    assert pickle.loads(pickle.dumps(model)).baths == model.baths
    assert nk.Model(2 * model.hamiltonian, model.baths).leads == model.leads
    with pytest.raises(nk.InputError, match="pass all its `leads`"):
        nk.Model(model.hamiltonian, {UP: model.baths[UP]})
    with pytest.raises(nk.InputError, match="extend its `leads`"):
        nk.Model(model.hamiltonian, model.baths | {"spinless": FLAT})


MIXING = np.array([[[1, 0.5], [0.5, 1]]] * 2)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: nk.TabulatedMatrix([-1, 1], [np.eye(2), [[1, 2], [2, 1]]], [UP, DN]),
            "negative eigenvalue.*omega = 1",
        ),
        (lambda: nk.TabulatedMatrix([-1, 1], [[[1, 1j], [1j, 1]]] * 2, [UP, DN]), "not Hermitian"),
        (lambda: nk.TabulatedMatrix([-1, 1], MIXING, [UP]), "does not fit 2 frequencies and 1 flavours"),
        (lambda: nk.TabulatedMatrix([-1, 1], MIXING, [UP, UP]), "twice"),
        (lambda: nk.TabulatedMatrix([-1, 1], MIXING, [UP, ("up", 1)], nambu=True), "both spins"),
        (
            lambda: nk.anderson(1, bath=nk.TabulatedMatrix([-1, 1], MIXING, [UP, ("up", 1)])),
            "does not fit the flavours",
        ),
        (lambda: nk.anderson(1, bath=nk.Lead(FLAT, [1, 1])), "does not fit the flavours"),
        (lambda: nk.anderson(1, bath=[nk.Lead(FLAT), FLAT]), "wrap it in Lead"),
        (
            lambda: nk.anderson(1, bath=[nk.Lead(FLAT, gap=1), nk.TabulatedMatrix([-1, 1], MIXING, [UP, DN])]),
            "mix spin",
        ),
        (lambda: nk.Lead(FLAT, gap=-1), "gap"),
        (lambda: nk.Lead(FLAT, gap=1e6), "atomic limit"),
        (lambda: nk.Lead(FLAT, [1, np.nan]), "finite"),
        (lambda: nk.Lead(0.1), "made of a bath"),
        (lambda: nk.solve_hierarchy(nk.anderson(1, bath=nk.Lead(FLAT, gap=0.1)), 0.1), "superconductor"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(nk.InputError, match=cause):
        make()
