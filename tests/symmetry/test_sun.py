import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.symmetry import SU_BY_RANK, Factor, factor_named, network
from nrgkit.symmetry.factor import clebsch_gordan, fusion
from nrgkit.symmetry.patterns import representation
from nrgkit.symmetry.tables import Table

SU3, SU4, SU6 = (SU_BY_RANK[rank] for rank in (2, 3, 5))
SMALL = {SU3: [100, 1, 101, 200, 2, 0], SU4: [10000, 1, 100, 10001, 0]}


def test_known_products_and_dimensions():
    assert {SU3.dim(a): count for a, count in fusion(SU3, 101, 101).items() if a != 3} == {1: 1, 8: 2, 10: 1, 27: 1}
    assert sorted(map(SU6.dim, SU6.fuse(10000, 10000))) == [1, 35, 175, 189]
    assert pickle.loads(pickle.dumps(SU4)) is SU4 is factor_named("SU(4)")


@pytest.mark.parametrize(("factor", "a", "b"), [(SU3, 101, 101), (SU3, 101, 201), (SU4, 10001, 10100), (SU6, 100, 1)])
def test_coefficients_are_unitary_and_carry_the_generators(factor, a, b):
    def raising(irrep):
        return representation(factor.highest_weight(irrep)).simple

    isometries = [(c, x) for c in fusion(factor, a, b) for x in np.moveaxis(clebsch_gordan(factor, a, b, c), 3, 0)]
    unitary = np.concatenate([x for _, x in isometries], 2).reshape(factor.dim(a) * factor.dim(b), -1)
    assert np.abs(unitary @ unitary.T - np.eye(len(unitary))).max() < 1e-13
    for c, x in isometries:
        total = np.einsum("iax,xbc->iabc", raising(a), x) + np.einsum("ibx,axc->iabc", raising(b), x)
        assert np.abs(total - np.einsum("abx,ixc->iabc", x, raising(c))).max() < 1e-13


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from([SU3, SU3, SU4]), st.data())
def test_the_projector_gives_the_networks_of_explicit_coefficients(factor, data):
    def draw(choices):
        return data.draw(st.sampled_from([x for x in choices if factor.dim(x) < 50]))

    def both(a, b, c, d):
        return [x for x in fusion(factor, a, b) if d in fusion(factor, x, c)]

    t, k, s = (draw(SMALL[factor]) for _ in range(3))
    p, j = draw(fusion(factor, k, t)), factor.dual(k)
    q = draw(fusion(factor, p, s))
    cases = [(network.ADJOINT, {"k": k, "r": t, "q": p, "j": j, "z": 0})]
    cases += [(network.LIFT, dict(zip("ktpsqr", (k, t, p, s, q, r)))) for r in both(t, s, k, q)]
    for x in (x for x in fusion(factor, k, s) if q in fusion(factor, t, x)):
        cases.append((network.PRODUCT, dict(zip("uabrqk", (t, s, k, p, q, x)))))
        cases.append((network.SITE, dict(zip("pktrqs", (t, s, k, p, q, x)))))
        cases.append((network.HOPPING, dict(zip("okpsqtjz", (t, k, p, s, q, x, j, 0)))))
    for which, irreps in cases:
        if max(map(factor.dim, irreps.values())) < 50:
            irreps = {letter: irreps[letter] for letter in which.letters}
            assert factor.contract(which, irreps) == pytest.approx(Factor.contract(factor, which, irreps), abs=1e-11)


def test_recoupling_is_unitary_for_irreps_too_large_to_write_down():
    t, k, s = SU6.irrep((2, 1, 1, 1, 2)), SU6.irrep((1, 0, 0, 0, 1)), SU6.irrep((0, 0, 1, 0, 0))
    q = SU6.irrep((2, 1, 2, 1, 2))
    ps, rs = ([x for x in fusion(SU6, t, a) if q in fusion(SU6, x, b)] for a, b in ((k, s), (s, k)))
    values = {(p, r): SU6.contract(network.LIFT, dict(zip("psqktr", (p, s, q, k, t, r)))) for p, r in product(ps, rs)}
    matrix = np.block([[values[p, r].reshape(np.prod(values[p, r].shape[:2]), -1) for r in rs] for p in ps])
    assert SU6.dim(t) > 100_000 and len(matrix) > 10
    assert matrix @ matrix.T / SU6.dim(q) ** 2 == pytest.approx(np.eye(len(matrix)), abs=1e-12)


def test_a_table_is_shared_through_its_file_and_survives_damage(tmp_path):
    path = tmp_path / "new" / "table.npz"
    first, second = Table(path), Table(path)
    first.get((1, 2), lambda: np.eye(2))
    second.get((3,), lambda: np.ones((1, 1, 3)))
    first.save()
    second.save()
    later = Table(path)
    assert later.get((1, 2), pytest.fail).tolist() == [[1, 0], [0, 1]] and later.get((3,), pytest.fail).shape == (
        1,
        1,
        3,
    )
    path.write_bytes(path.read_bytes().replace(np.ones(3).tobytes(), np.zeros(3).tobytes()))
    assert Table(path).get((3,), lambda: np.array(5.0)) == 5


def test_a_table_that_cannot_be_written_still_serves(tmp_path):
    (tmp_path / "file").touch()
    table = Table(tmp_path / "file" / "table.npz")
    table.get((1,), lambda: np.ones(1))
    table.save()
    assert table.get((1,), pytest.fail) == 1
