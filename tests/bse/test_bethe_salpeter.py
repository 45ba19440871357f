import numpy as np
import pytest

import nrgkit as nk
from tests.references import error

U, T = 1.0, 0.2
UP, DN = nk.n("up"), nk.n("dn")


@pytest.fixture(scope="module")
def atom():
    return nk.solve_exact(nk.anderson(U, eps=-0.3), T)


@pytest.mark.parametrize(
    ("channel", "operator"), [("density", UP + DN), ("magnetic", UP - DN), ("singlet", nk.c("up") * nk.c("dn"))]
)
@pytest.mark.parametrize("m", [0, 1])
def test_generalized_susceptibilities_add_up_to_the_physical_ones(atom, channel, operator, m):
    sizes = np.array([6, 10, 14])
    sums = [T**2 * nk.bethe_salpeter(atom, channel, m, size).susceptibility.sum() for size in sizes]
    assert np.polyfit(1 / sizes, sums, 2)[-1] == pytest.approx(atom.susceptibility(operator).matsubara(m) / 2, abs=1e-3)


@pytest.mark.parametrize(("channel", "bare"), [("density", U), ("magnetic", -U), ("singlet", 2 * U), ("triplet", 0)])
def test_the_irreducible_vertex_does_not_feel_the_box(atom, channel, bare):
    small, large = (nk.bethe_salpeter(atom, channel, 1, size).irreducible for size in (6, 18))
    assert error(small[4:-4, 4:-4], large[16:-16, 16:-16]) < 1e-3
    assert large[0, 12] == pytest.approx(bare, abs=0.01)


def test_second_order_of_the_irreducible_vertices():
    """Gamma holds the bubbles of the other two channels, but not its own."""
    weak, m = 1e-3, 1
    solution = nk.solve_exact(nk.anderson(weak), T)
    for channel, first, direct, crossed in [
        ("density", 1, 2, -1),
        ("magnetic", -1, 0, 1),
        ("singlet", 2, 1, 1),
        ("triplet", 0, 1, -1),
    ]:
        result = nk.bethe_salpeter(solution, channel, m, 4)
        n, n2 = result.n[:, None], result.n
        other = n + n2 + 1 + (m if channel in ("density", "magnetic") else -m)
        bubbles = (direct * (n == n2) + crossed * (other == 0)) / (4 * T)
        assert error((result.irreducible - first * weak) / weak**2, bubbles) < 1e-2


def test_refusals_and_a_small_box(atom):
    for model in (nk.anderson(1, B=0.1), nk.kanamori(1, 0.1)):
        with pytest.raises(nk.InputError, match="one orbital with spin symmetry"):
            nk.bethe_salpeter(nk.solve_exact(model, T), "density")
    with pytest.raises(nk.InputError, match="T > 0"):
        nk.bethe_salpeter(nk.solve_exact(nk.anderson(1), 0), "density")
    with pytest.raises(nk.InputError, match="channel"):
        nk.bethe_salpeter(atom, "spin")
    with pytest.warns(nk.AccuracyWarning, match="needs n_max above"):
        assert np.isfinite(
            nk.bethe_salpeter(nk.solve_exact(nk.anderson(1), 0.01), "magnetic", n_max=2).irreducible
        ).all()


@pytest.mark.filterwarnings("ignore:the highest level")
def test_the_tail_follows_a_retarded_interaction():
    """Outside the box the density channel has U + 2 g^2 D(omega), which here is far from U."""
    site = nk.solve_exact(nk.holstein(0.6, 0.4, 0.5, 2, eps=-0.2), T)
    small, large = (nk.bethe_salpeter(site, "density", 1, size).irreducible for size in (5, 12))
    assert error(small[3:-3, 3:-3], large[10:-10, 10:-10]) < 1e-3
