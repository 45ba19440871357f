"""The writers, against the other programs' own files and against the definitions of their functions."""

from functools import cache
from itertools import permutations

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import nrgkit as nk
from nrgkit.interfaces.triqs import write_triqs
from nrgkit.interfaces.w2dynamics import write_w2dynamics
from nrgkit.solution.two_particle import TwoParticle
from tests.io.samples import sample

SPINS = [("up", 0), ("dn", 0)]


def two_particle(solution, bosonic, fermionic):
    def G4(a, b, c, d, m, n, n2):
        legs = nk.c(*SPINS[a]), nk.c_dag(*SPINS[b]), nk.c(*SPINS[c]), nk.c_dag(*SPINS[d])
        return solution.correlator(*legs).matsubara(n, -n - m - 1, n2 + m)

    return TwoParticle(G4, bosonic, fermionic)


def numbers(gf):
    return gf["data"][()] @ np.array([1, 1j])


def layout(group):
    tree = {"": dict(group.attrs)}

    def note(name, node):
        tree[name] = dict(node.attrs), getattr(node, "shape", None), getattr(node, "dtype", None)

    group.visititems(note)
    return tree


@pytest.mark.parametrize("order", ["AABB", "ABBA"])
def test_triqs_export_reproduces_pomerol(tmp_path, order):
    reference = sample("triqs_G2_exact.h5")
    H = 2 * nk.n("up") * nk.n("dn") - nk.n("up") - nk.n("dn")
    solution = nk.solve_exact(nk.Model(H, nk.Levels([-1, 1], [0.5, 0.5])), T=0.1)
    write_triqs(tmp_path / "a.h5", flavours=SPINS, T=0.1, two_particle=two_particle(solution, 4, 5), block_order=order)
    with h5py.File(tmp_path / "a.h5") as ours, h5py.File(reference) as theirs:
        for block in ("up_up", "dn_dn", "up_dn"):
            expected = numbers(theirs[f"G2_iw_inu_inup_ph_{order}/{block}"])
            assert_allclose(numbers(ours[f"G2_iw_ph/{block}"]), expected, rtol=0, atol=1e-9)


def test_triqs_layout_equals_that_of_triqs(tmp_path):
    keys = {"omega": np.geomspace(1, 2, 146), "real": {"G": np.ones((146, 1, 1))}, "point_mesh": "PointMesh"}
    write_triqs(tmp_path / "a.h5", flavours=[("imp", 0)], T=0.5, two_particle=TwoParticle(lambda *_: 1, 4, 3), **keys)
    with h5py.File(tmp_path / "a.h5") as ours:
        with h5py.File(sample("triqs_G2_current.h5")) as theirs:
            assert layout(ours["G2_iw_ph/imp_imp"]) == layout(theirs["G2_iw_ph"])
            for name, (_, shape, _) in list(layout(theirs["G2_iw_ph/mesh"]).items())[1:]:
                if shape is not None:
                    assert ours["G2_iw_ph/imp_imp/mesh"][name][()] == theirs["G2_iw_ph/mesh"][name][()]
        with h5py.File(sample("triqs_point_mesh.h5")) as theirs:
            assert layout(ours["G_w"]) == layout(theirs["G_w"])


def test_w2dynamics_layout_equals_that_of_adga(tmp_path):
    flavours = [(spin, orbital) for spin in ("dn", "up") for orbital in range(3)]
    G = np.ones((50, 1, 1)) * np.diag(1j * np.arange(6))
    function = TwoParticle(lambda a, b, c, d, *_: a == b == 3 and c == d and c in (0, 3), 10, 10)
    write_w2dynamics(tmp_path / "a.h5", flavours=flavours, T=0.1, G=G, Sigma=G, two_particle=function)
    with h5py.File(tmp_path / "a.h5") as ours:
        assert list(ours["worm-last/ineq-001/g4iw-worm"]) == ["00001", "00008"]
        assert_allclose(ours["dmft-last/ineq-001/giw/value"][..., 49], -1j * np.array([[3, 0], [4, 1], [5, 2]]))
        for name in ("adga_one_particle.hdf5", "adga_two_particle.hdf5"):
            with h5py.File(sample(name)) as theirs:
                for path, (attributes, shape, dtype) in list(layout(theirs).items())[1:]:
                    assert attributes.items() <= dict(ours[path].attrs).items()
                    if shape is not None:
                        assert (ours[path].shape, ours[path].dtype) == (shape, float if "error" in path else dtype)


# An atom with a complex spin flip, in which no symmetry hides a reversal of indices or frequencies.
T, HOP = 0.5, 0.3 + 0.4j
LOWER = np.array([[0, 1], [0, 0]])
D = np.kron(LOWER, np.eye(2)), np.kron(np.diag([1, -1]), LOWER)
N = [d.T @ d for d in D]
ATOM = N[0] @ N[1] - 0.2 * N[0] - 0.7 * N[1] + HOP * D[0].T @ D[1] + np.conj(HOP) * D[1].T @ D[0]


@cache
def atom():
    flip = HOP * nk.c_dag("up") * nk.c("dn")
    H = nk.n("up") * nk.n("dn") - 0.2 * nk.n("up") - 0.7 * nk.n("dn") + flip + flip.dag()
    return nk.solve_exact(nk.Model(H), T=T)


def transform(operators, frequencies):
    """int dtau exp(i sum w tau) <T O1(tau1) ... Ol(0)>; each time ordering is a corner of one matrix exponential."""
    total, count = 0, len(operators)
    for order in permutations(range(count - 1)):
        sums = np.cumsum([0, *(frequencies[k] for k in order)])
        generator = np.kron(np.diag(1j * sums), np.eye(4)) - np.kron(np.eye(count), ATOM)
        for row, k in enumerate(order):
            generator[4 * row : 4 * row + 4, 4 * row + 4 : 4 * row + 8] = operators[k]
        total += np.linalg.det(np.eye(count - 1)[list(order)]) * np.trace(expm(generator / T)[:4, -4:] @ operators[-1])
    return total / np.trace(expm(-ATOM / T))


def atom_green():
    return np.array([[[-transform([a, b.T], [nu]) for b in D] for a in D] for nu in np.pi * T * np.array([1, 3])])


POINTS = [(1, 0, -2), (0, 1, 0), (-1, 1, 1)]


def frequencies(m, n, n2):
    return np.pi * T * np.array([2 * m, 2 * n + 1, 2 * n2 + 1])


def test_triqs_definitions_with_complex_hopping(tmp_path):
    path = tmp_path / "a.h5"
    write_triqs(path, flavours=SPINS, T=T, matsubara={"G": atom_green()}, two_particle=two_particle(atom(), 1, 2))
    with h5py.File(path) as file:
        G, G2 = numbers(file["G_iw/all"]), numbers(file["G2_iw_ph/all_all"])
    assert G[0, 0, 1] == pytest.approx(-transform([D[0], D[1].T], [-3 * np.pi * T]), abs=1e-12)
    for m, n, n2 in POINTS:
        omega, nu, nu2 = frequencies(m, n, n2)
        for a, b, c, d in np.ndindex(2, 2, 2, 2):
            expected = transform([D[a].T, D[b], D[c].T, D[d]], [-nu, nu + omega, -nu2 - omega])
            assert G2[m + 1, n + 2, n2 + 2, a, b, c, d] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("convention", [0, 1])
def test_w2dynamics_definitions_with_complex_hopping(tmp_path, convention):
    path, G, function = tmp_path / "a.h5", atom_green(), two_particle(atom(), 1, 2)
    with pytest.warns(nk.AccuracyWarning, match="diagonal"):
        write_w2dynamics(path, flavours=SPINS, T=T, G=G, Sigma=G, two_particle=function, convention=convention)
    with h5py.File(path) as file:
        for m, n, n2 in POINTS:
            omega, nu, nu2 = file[".axes/iwb-g4"][m + 1], *file[".axes/iwf-g4"][()][[n + 2, n2 + 2]]
            phases = [nu, omega - nu, nu2 - omega] if convention else [nu + omega, -nu, nu2]
            for a, b, c, d in np.ndindex(2, 2, 2, 2):
                stored = file[f"worm-last/ineq-001/g4iw-worm/{1 + 8 * a + 4 * b + 2 * c + d:05d}/value"]
                expected = T * transform([D[a], D[b].T, D[c], D[d].T], phases)
                assert stored[n + 2, n2 + 2, m + 1] == pytest.approx(expected, abs=1e-11)


def test_a_failed_export_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.h5"
    path.write_text("earlier")
    with pytest.raises(ZeroDivisionError):
        write_triqs(path, flavours=SPINS, T=1, two_particle=TwoParticle(lambda *_: 1 / 0, 0, 1))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_bad_exports_are_refused(tmp_path):
    G = np.ones((2, 1, 1))
    with pytest.raises(nk.InputError, match="limit"):
        TwoParticle(np.add, 1000, 1000)
    with pytest.raises(nk.InputError, match="both spins"):
        write_w2dynamics(tmp_path / "a.h5", flavours=[("d", 0)], T=1, G=G, Sigma=G)
    with pytest.raises(nk.InputError, match="shape"):
        write_triqs(tmp_path / "a.h5", flavours=SPINS, T=1, matsubara={"G": G})
    with pytest.raises(nk.InputError, match="folder"):
        write_triqs(tmp_path / "absent" / "a.h5", flavours=SPINS, T=1)


def test_an_uneven_mesh_is_exported_as_an_even_one(tmp_path):
    omega = np.sinh(np.linspace(-4, 5, 901)) / 30
    keys = {"flavours": [("up", 0)], "T": 0, "omega": omega}
    write_triqs(tmp_path / "a.h5", real={"G": 1 / (omega[:, None, None] + 0.02j)}, **keys)
    with h5py.File(tmp_path / "a.h5") as file:
        mesh, G = file["G_w/up/mesh"], numbers(file["G_w/up"])[:, 0, 0]
        assert mesh.attrs["Format"] == "MeshReFreq"
        assert_allclose(G, 1 / (np.linspace(mesh["min"][()], mesh["max"][()], mesh["size"][()]) + 0.02j), rtol=1e-3)
    keys["omega"] = omega = np.geomspace(1e-8, 1, 50)
    with pytest.warns(nk.AccuracyWarning, match="point_mesh"):
        write_triqs(tmp_path / "a.h5", real={"G": np.sin(np.log(omega))[:, None, None]}, **keys)


def test_w2dynamics_files_describe_their_quantities(tmp_path):
    G = np.ones((2, 1, 1)) * np.eye(2)
    write_w2dynamics(tmp_path / "a.h5", flavours=SPINS, T=1, G=G, Sigma=G, two_particle=TwoParticle(lambda *_: 1, 1, 2))
    with h5py.File(tmp_path / "a.h5") as file:
        assert tuple(file.attrs["outfile-version"]) == (2, 0) and "start" in file
        stored = {name: file[f"dmft-last/ineq-001/{name}/value"] for name in ("giw", "siw", "dc")}
        stored["g4iw-worm"] = file["worm-last/ineq-001/g4iw-worm/00001/value"]
        assert set(file[".quantities"]) == {"mu", *stored}
        for name, values in stored.items():
            lengths = {"band": 1, "spin": 2} | {axis: len(x) for axis, x in file[".axes"].items()}
            assert values.shape == tuple(lengths[axis] for axis in file[".quantities"][name].attrs["axes"][1:])


@pytest.mark.filterwarnings("ignore::nrgkit.errors.AccuracyWarning")
def test_the_exported_mu_gives_the_green_function_of_a_doped_lattice(tmp_path):
    energy = np.linspace(-0.6, 1.4, 101)
    density = np.sqrt((1 - (energy - 0.4) ** 2).clip(0))
    keys = {"density": 0.7, "accuracy": "draft", "nz": 1, "keep": 30, "max_iterations": 5}
    result = nk.solve_dmft(nk.anderson(0.5, eps=0.1), 0.1, lattice=nk.TabulatedLattice(energy, density), **keys)
    nk.save(result, tmp_path / "a.h5")
    with h5py.File(nk.export(tmp_path / "a.h5", format="w2dynamics")) as file:
        z, mu = 1j * file[".axes/iw"][()], file["dmft-last/mu/value"][()]
        G, Sigma = (file[f"dmft-last/ineq-001/{name}/value"][0, 0] for name in ("giw", "siw"))
    assert mu == pytest.approx(result.mu - 0.1)
    assert_allclose(1 / ((z + mu - Sigma)[:, None] - energy) @ density / density.sum(), G, rtol=1e-2)
