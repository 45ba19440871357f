import numpy as np
import pytest

import nrgkit as nk
from nrgkit.model.symmetries import detect

BAND = nk.FlatBand(0.04)
FLIP = nk.c_dag("up") * nk.c("dn")
PAIR = nk.c_dag("up") * nk.c_dag("dn")
DOPED = nk.anderson(0.2, -0.05).hamiltonian


def with_adjoint(operator):
    return operator + operator.dag()


def dots(hopping):
    return nk.kanamori(0.2, 0, Up=0).hamiltonian + sum(
        with_adjoint(hopping * nk.c_dag(s) * nk.c(s, 1)) for s in ("up", "dn")
    )


CASES = {
    "SU(2) spin x SU(2) charge": [nk.anderson(0.2, bath=BAND), nk.kondo(0.2, S=1), nk.Model(dots(0.1), BAND)],
    "SU(2) spin x U(1) charge": [nk.Model(DOPED, BAND), nk.anderson(0.2, bath=nk.Levels([0.1], [0.2]))],
    "SU(2) charge x U(1) [n_up - n_dn]": [nk.anderson(0.2, B=1e-9, bath=BAND)],
    "U(1) [n_up] x U(1) [n_dn]": [nk.Model(DOPED, {"up": BAND, "dn": nk.FlatBand(0.05)})],
    "U(1) spin along the field x U(1) charge": [nk.Model(DOPED + with_adjoint((1 + 2j) * FLIP), BAND)],
    "SU(2) spin": [nk.Model(DOPED + with_adjoint(0.1 * PAIR), BAND)],
    "Z2 fermion parity": [nk.Model(DOPED + with_adjoint(0.1 * PAIR + FLIP), {"up": BAND})],
    "SU(2) spin x U(1) charge x Z2 [n_up0 + n_dn0]": [nk.kanamori(0.2, 0.03, Up=0.1, bath=BAND)],
    "SU(2) spin x SU(2) charge x SU(2) charge": [nk.kondo(0.2, channels=2)],
    "SU(2) spin x SU(2) spin x SU(2) charge x SU(2) charge": [nk.Model(dots(0), BAND)],
    "U(1) core occupation x U(1) [n_c]": [nk.mahan(0.5)],
}


@pytest.mark.parametrize(("name", "model"), [(name, model) for name, models in CASES.items() for model in models])
def test_detection_finds_what_is_there_and_its_multiplets_are_degenerate(name, model):
    symmetry = detect(model)
    assert str(symmetry) == name
    matrix = model.space.matrix(model.hamiltonian)
    blocks = symmetry.impurity(model.space).reduce_scalar(matrix)
    levels = np.concatenate([np.repeat(np.linalg.eigvalsh(x), symmetry.group.dim(q)) for q, x in blocks.items()])
    assert np.sort(levels) == pytest.approx(np.linalg.eigvalsh(matrix), abs=1e-13)


def test_the_choice_limits_the_symmetry():
    model = nk.anderson(0.2, bath=BAND)
    assert str(detect(model, "spin")) == "SU(2) spin x U(1) charge"
    assert str(detect(model, "abelian")) == "U(1) [n_up] x U(1) [n_dn]"


def test_a_demanded_symmetry_that_is_broken_names_the_cause():
    with pytest.raises(nk.InputError, match=r'c_dag\("(up|dn)"\) \* c\("(up|dn)"\) breaks it'):
        nk.solve(nk.anderson(0.2, B=0.01, bath=BAND), 0.01, symmetry="spin")
    with pytest.raises(nk.InputError, match="same bath"):
        nk.solve(nk.Model(DOPED, {"up": BAND}), 0.01, symmetry="spin")
