import pytest

import nrgkit as nk
from nrgkit.model.relabelling import (
    has_particle_hole_symmetry,
    has_spin_flip,
    is_symmetry,
    keeps_hamiltonian,
    spin_flip,
    swapped,
)

BAND, NARROW = nk.FlatBand(0.1), nk.FlatBand(0.1, 0.5)
ISING = nk.spin("z", 1) * (nk.n("up") - nk.n("dn")) + 0.3 * nk.spin("x", 1) ** 2


@pytest.mark.parametrize(
    ("model", "flips"),
    [
        (nk.anderson(1.0, bath={"up": BAND, "dn": NARROW}), True),
        (nk.anderson(1.0, B=1e-6), False),
        (nk.Model(ISING), True),
        (nk.Model(ISING + 0.1 * nk.spin("z", 1)), False),
        (nk.Model(nk.n("up")), False),
    ],
)
def test_the_spin_flip_turns_local_spins_too_and_ignores_the_baths(model, flips):
    assert has_spin_flip(model) == flips


def test_a_symmetry_keeps_the_baths_and_the_core_level():
    for bath, expected in ((BAND, True), ([BAND, NARROW], False)):
        model = nk.kanamori(1.0, 0.2, bath=bath)
        exchange = swapped(model.flavours, "orbital", 0, 1)
        assert keeps_hamiltonian(model, exchange) and is_symmetry(model, exchange) == expected
    model = nk.Model(nk.n("up") * nk.n("dn"), core="up")
    assert not is_symmetry(model, spin_flip(model.flavours))


def test_particle_hole_symmetry_needs_half_filling():
    assert has_particle_hole_symmetry(nk.kanamori(1.0, 0.2))
    assert not has_particle_hole_symmetry(nk.anderson(1.0, eps=-0.4))
