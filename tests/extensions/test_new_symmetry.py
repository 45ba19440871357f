"""Groups that the package does not know are defined here, offered to the detection, and used for whole solutions."""

import copy
import pickle

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.model import symmetries
from nrgkit.model.generators import Generator
from nrgkit.symmetry import SU2, U1, Z2, AbelianFactor, Factor, factor_named
from nrgkit.symmetry.group import group_of
from nrgkit.symmetry.network import SITE

T, N = 0.3, np.arange(-2, 2)


class Z3(AbelianFactor):
    name = "Z3"

    def irrep(self, charge):
        return charge % 3


class Isospin(Factor):
    """SU(2) with the lowest weight first, alternating signs of the components, and other signs of the couplings."""

    name = "isospin"

    def dim(self, a):
        return a + 1

    def dual(self, a):
        return a

    def fuse(self, a, b):
        return range(abs(a - b), a + b + 1, 2)

    def cg(self, a, b, c):
        signs = [(-1) ** np.arange(x + 1) for x in (a, b, c)]
        overall = -1 if a and b and (a + 2 * b + c // 2) % 3 == 0 else 1
        return overall * np.einsum("ijk,i,j,k->ijk", SU2.cg(a, b, c)[::-1, ::-1, ::-1], *signs)

    def labels(self, generator):
        return generator.conj().T @ generator - generator @ generator.conj().T

    def raising(self, generator):
        return generator.conj().T

    def components(self, generator, a, first):
        ladder = [first]
        for _ in range(a):
            raised = -generator @ ladder[-1]
            ladder.append(raised / np.linalg.norm(raised, axis=0))
        return ladder


class Triangle(Factor):
    """The symmetries of a triangle. The irreps are trivial (0), odd under the mirror (1), and the doublet (2).

    The generator is L + iM. The rotation is exp(2 pi i L / 3), with a diagonal L, and the mirror is (-1)^M.
    """

    name = "D3"

    def dim(self, a):
        return 2 if a == 2 else 1

    def dual(self, a):
        return a

    def fuse(self, a, b):
        return [0, 1, 2] if a == b == 2 else [2] if 2 in (a, b) else [a ^ b]

    def cg(self, a, b, c):
        cg = np.zeros((self.dim(a), self.dim(b), self.dim(c)))
        if a == b == c == 2:
            cg[1, 1, 0] = cg[0, 0, 1] = 1
        elif a == b == 2:
            cg[0, 1, 0], cg[1, 0, 0] = np.sqrt(0.5), (-1) ** c * np.sqrt(0.5)
        else:
            cg.flat = np.diag([1, -1 if 1 in (a, b) else 1]).ravel() if c == 2 else 1
        return cg

    def labels(self, generator):
        momentum = self._momentum(generator)
        at_rest = np.diag(momentum == 0) @ (np.eye(len(generator)) - self._mirror(generator)) / 2
        return at_rest + np.diag(2.0 * (momentum != 0))

    def raising(self, generator):
        return np.diag(1.0 * (self._momentum(generator) == 2))

    def components(self, generator, a, first):
        return [first, self._mirror(generator) @ first] if a == 2 else [first]

    def _momentum(self, generator):
        return np.rint(generator.diagonal().real) % 3

    def _mirror(self, generator):
        values, vectors = np.linalg.eigh(generator.imag)
        return vectors * (-1) ** np.rint(values) @ vectors.T


def hop(a, b):
    return nk.c_dag(a) * nk.c(b)


def hermitian(operator):
    return operator + operator.dag()


X, Y, S = "x", "y", nk.spin
LEVEL = nk.Levels([0.3], [0.25])
PAIR = -0.2 * (nk.n(X) + nk.n(Y)) + 0.7 * nk.n(X) * nk.n(Y)
EXCHANGE = hermitian(hop(X, Y) * S("-")) / 2 + (nk.n(X) - nk.n(Y)) / 2 * S("z")
ISOSPIN = Generator(Isospin(), "of x and y", hop(X, Y) + S("+"))
ISOTROPIC = PAIR + 0.4 * EXCHANGE

# x and y have the angular momenta +1 and -1, and so has the spin 1 beside its 0. The last term changes the sum by 3.
MOMENTUM = nk.n(X) - nk.n(Y) + S("z", 1)
TRIGONAL = PAIR + 0.3 * (nk.n(X) - nk.n(Y)) * S("z", 1) + 0.1 * hermitian(hop(X, Y) * S("-", 1) ** 2)
TRIGONAL += 0.2 * hermitian(hop(X, Y) * S("+", 1))
MIRROR = (nk.n(X) + nk.n(Y) - hermitian(hop(X, Y))) / 2 + S("x", 1) + 1

CASES = {
    "isospin of x and y x U(1) charge": (ISOTROPIC, ISOSPIN),
    "Z3 momentum x U(1) charge": (TRIGONAL + 0.1 * S("z", 1), Generator(Z3(), "momentum", MOMENTUM)),
    "D3 rotations x U(1) charge": (TRIGONAL, Generator(Triangle(), "rotations", MOMENTUM + 1j * MIRROR)),
}


@pytest.fixture
def offer(monkeypatch):
    return lambda *generators: monkeypatch.setattr(symmetries, "DETECTORS", [lambda model: generators])


def correlators(solution):
    c, c_dag = nk.c, nk.c_dag
    return [
        solution.green().matsubara(N),
        solution.correlator(c(X), c_dag(Y), hop(X, Y)).matsubara(N[:, None], N),
        solution.correlator(c(X), c_dag(X), c(Y), c_dag(Y)).matsubara(N[:, None], N, 0),
    ]


def errors(results, expected):
    return np.array([np.abs(a - b).max() / np.abs(b).max() for a, b in zip(results, expected)])


@pytest.mark.parametrize("name", CASES)
def test_a_new_group_changes_no_result(name, offer, tmp_path):
    H, generator = CASES[name]
    model = nk.Model(H, LEVEL)
    exact, without = correlators(nk.solve_exact(model, T)), nk.solve(model, T)
    offer(generator)
    solution = nk.solve(model, T)
    assert solution.symmetry == name != without.symmetry
    solution.green().matsubara(0)
    nk.save(solution, tmp_path / "result.h5")
    offer()
    loaded = nk.load(tmp_path / "result.h5")  # which has yet to compute the multipoint functions
    assert loaded.symmetry == name
    results = correlators(loaded)
    assert errors(results, exact).max() < 1e-4
    assert errors(results, correlators(without)).max() < 1e-12


def test_an_orbital_isospin_truncates_a_wilson_chain_as_the_spin_does(offer):
    """With x and y called up and dn it is the same model, and the package's own SU(2) applies."""
    band, n_up, n_dn = nk.FlatBand(0.05), nk.n("up"), nk.n("dn")
    settings = {"T": 0.01, "accuracy": "draft", "nz": 1, "keep": 60}
    spinful = nk.solve(nk.Model(-0.2 * (n_up + n_dn) + 0.7 * n_up * n_dn, band), **settings)
    offer(Generator(Isospin(), "of x and y", hop(X, Y)))
    spinless = nk.solve(nk.Model(PAIR, band), **settings)
    assert spinless.symmetry == "isospin of x and y x U(1) charge"
    assert spinless.flow()[-1].energies == pytest.approx(spinful.flow()[-1].energies, abs=1e-12)
    assert spinless.green().matsubara(N) == pytest.approx(spinful.green().matsubara(N), rel=1e-9)


def test_an_offer_displaces_only_what_does_not_commute_with_it(offer):
    offer(Generator(Isospin(), "orbital", sum(hop((s, 0), (s, 1)) for s in ("up", "dn"))))
    found = symmetries.detect(nk.kanamori(1.0, 0.0, bath=nk.FlatBand(0.1)))
    assert str(found) == "SU(2) spin x isospin orbital x U(1) charge"


class WrongSigns(Isospin):
    name = "wrong signs"

    def components(self, generator, a, first):
        return [x * (1 if m < 1 else -1) for m, x in enumerate(super().components(generator, a, first))]


@pytest.mark.parametrize(
    ("model", "generator"),
    [
        (nk.Model(ISOTROPIC + 1e-6 * nk.n(X), LEVEL), ISOSPIN),
        (nk.Model(ISOTROPIC, {X: LEVEL, Y: nk.Levels([0.3], [0.26])}), ISOSPIN),
        (nk.Model(ISOTROPIC, {X: LEVEL}), ISOSPIN),
        (nk.Model(PAIR, core=X), Generator(Isospin(), "of x and y", hop(X, Y))),
        (nk.Model(ISOTROPIC, LEVEL), Generator(WrongSigns(), "of x and y", ISOSPIN.operator)),
        (nk.anderson(1.0, bath=LEVEL), Generator(Isospin(), "pairs", nk.c_dag("up") * nk.c_dag("dn"))),
    ],
)
def test_an_offer_that_is_no_symmetry_is_left_out(model, generator, offer):
    expected = symmetries.detect(model)
    offer(generator)
    assert symmetries.detect(model) == expected


def test_one_dimensional_irreps_keep_the_signs_of_their_couplings():
    class Twisted(Z3):
        name = "twisted Z3"

        def cg(self, a, b, c):
            return np.full((1, 1, 1), -1.0 if (a, b) == (1, 1) else 1.0)

    labels = 1, 1, 1, 0, 2, 1  # 1 x 1 occurs twice in this network, and in the next one once
    assert Twisted().contract(SITE, dict(zip("kpstqr", labels))) == 1
    assert Twisted().contract(SITE, dict(zip("kpstqr", (1, 2, 2, 1, 1, 0)))) == -1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fuse": lambda self, a, b: [*SU2.fuse(a, b)] * 2}, "as often as it occurs"),
        ({"fuse": lambda self, a, b: [a + b]}, "do not add up"),
        ({"cg": lambda self, a, b, c: 2 * SU2.cg(a, b, c)}, "not orthonormal"),
        ({"cg": lambda self, a, b, c: 1j * SU2.cg(a, b, c)}, "real array"),
        ({"cg": lambda self, a, b, c: SU2.cg(a, b, c)[..., :: -1 if a == b == 1 else 1]}, "do not belong to one group"),
        ({"raising": lambda self, generator: None}, "does not sort"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_faulty_factor_is_refused(changes, message, offer):
    offer(Generator(type("Faulty", (Isospin,), {"name": "faulty", **changes})(), "of x and y", ISOSPIN.operator))
    with pytest.raises(nk.InputError, match=message):
        nk.solve(nk.Model(ISOTROPIC, LEVEL), T)


def test_an_incomplete_factor_is_refused():
    with pytest.raises(nk.InputError, match="must define cg, components, dim, dual, fuse, labels, raising"):
        type("Empty", (Factor,), {"name": "empty"})()
    with pytest.raises(nk.InputError, match="a name of its own"):
        type("Nameless", (Z3,), {})()
    with pytest.raises(nk.InputError, match="is taken by"):
        type("Impostor", (Z3,), {"name": "Z2"})
    with pytest.raises(nk.InputError, match="import the module that defines it"):
        factor_named("E8")


def test_factors_and_groups_are_copied_as_themselves():
    factors = (Z2, U1, SU2, Z3(), Isospin())
    assert [factor_named(factor.name) for factor in factors] == list(factors)
    for thing in (*factors, group_of(factors)):
        assert pickle.loads(pickle.dumps(thing)) is thing is copy.deepcopy(thing)
