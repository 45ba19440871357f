import json
from pathlib import Path

import numpy as np
import pytest

from nrgkit.bath import ConductionBand, FlatBand, Semicircle
from nrgkit.errors import InputError
from nrgkit.model.operators import Flavour, c, n
from nrgkit.model.ready import anderson, kanamori, kondo, mahan


def spectrum(model):
    return np.linalg.eigvalsh(model.space.matrix(model.hamiltonian))


def test_anderson_levels():
    model = anderson(U=2, eps=-0.5, B=0.2)
    np.testing.assert_allclose(np.diag(model.space.matrix(model.hamiltonian)), [0, -0.4, -0.6, 1])
    np.testing.assert_allclose(spectrum(anderson(U=2)), [-1, -1, 0, 0])
    assert len(anderson(U=0, bath=FlatBand(0.1)).baths) == 2


def test_kanamori_gives_the_reference_green_function():
    reference = json.loads((Path(__file__).parents[1] / "data/reference/kanamori_atom.json").read_text())
    beta = reference["parameters"].pop("beta")
    model = kanamori(**reference["parameters"])
    E, U = np.linalg.eigh(model.space.matrix(model.hamiltonian))
    weights = np.exp(-beta * E) / np.exp(-beta * E).sum()
    residues = (U.T @ model.space.matrix(c("up")) @ U) ** 2 * (weights[:, None] + weights)
    for index, real, imaginary in reference["G"]["0up"]:
        G = (residues / (1j * (2 * index + 1) * np.pi / beta + E[:, None] - E)).sum()
        assert pytest.approx(real + 1j * imaginary, abs=1e-12) == G


@pytest.mark.parametrize("orbitals", [1, 2, 3])
def test_kanamori_is_half_filled_by_default(orbitals):
    model = kanamori(U=2, J=0.3, Up=1.1, orbitals=orbitals)
    H, N = model.space.matrix(model.hamiltonian), np.bitwise_count(np.arange(model.space.size))
    sectors = [np.linalg.eigvalsh(H[np.ix_(k == N, k == N)]) for k in range(2 * orbitals + 1)]
    for electrons, holes in zip(sectors, sectors[::-1]):
        np.testing.assert_allclose(electrons, holes, atol=1e-12)


@pytest.mark.parametrize("S", [0.5, 1, 1.5])
def test_kondo_multiplets(S):
    size = int(2 * S + 1)
    expected = [-0.3 * (S + 1) / 2] * (size - 1) + [0] * 2 * size + [0.3 * S / 2] * (size + 1)
    np.testing.assert_allclose(spectrum(kondo(0.3, S)), expected, atol=1e-14)


def test_each_channel_has_its_coupling_and_band():
    model = kondo([0.4, 0], channels=2, bath=[FlatBand(1), Semicircle(1, 2)])
    np.testing.assert_allclose(spectrum(model), np.repeat(spectrum(kondo(0.4)), 4), atol=1e-14)
    assert model.baths[Flavour("dn", 1)] == ConductionBand(Semicircle(1, 2))
    assert kondo(0.1, D=3).baths[Flavour("up")].bandwidth == 3
    np.testing.assert_allclose(spectrum(kondo(0, B=0.2)), [-0.1] * 4 + [0.1] * 4)


def test_mahan_attracts_only_with_a_core_hole():
    model = mahan(0.5)
    empty, electron, core, both = np.diag(model.space.matrix(model.hamiltonian))
    assert (electron - empty, both - core) == (-0.5, 0)
    assert core < electron - 1
    assert model.core == Flavour("p")
    assert list(model.baths) == [Flavour("c")]
    assert model.broken_term(n("p")) is None


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: anderson(np.nan), "U must"),
        (lambda: anderson(1, bath=0.1), "must be a bath"),
        (lambda: anderson(1, bath={("up", 1): FlatBand(0.1)}), "does not have"),
        (lambda: kanamori(1, 0.1, eps=[1, 2, 3]), "eps has 3 entries"),
        (lambda: kanamori(1, 0.1, orbitals=50), "orbitals"),
        (lambda: kondo(0.1, S=0.3), "multiple of 1/2"),
        (lambda: mahan(0.5, D=2, bath=FlatBand(1)), "either D or a bath"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
