from itertools import product

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.psf import nrg as nrg_psfs
from nrgkit.solution.two_particle import two_particle
from tests.cli.commands import ATOM, IMPURITY, VERTEX, nrgkit, run
from tests.io.samples import sample
from tests.references import error


def export(path, *options):
    outcome = nrgkit("export", path, *options, "--debug")
    assert outcome.exit_code == 0, outcome.stderr


HOP, PAIR = (0.3 + 0.4j) * nk.c_dag("up") * nk.c("dn"), (0.2 - 0.1j) * nk.c_dag("up") * nk.c_dag("dn")
FIELD = nk.anderson(1.0, -0.3, B=0.5).hamiltonian


SUPERCONDUCTOR = nk.anderson(1.0, -0.3, bath=nk.Lead(nk.Levels([0.2], [0.5]), gap=0.4, phase=1))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (nk.Model(FIELD + HOP + HOP.dag()), None),
        (nk.Model(FIELD + PAIR + PAIR.dag()), "amputation"),
        pytest.param(SUPERCONDUCTOR, "amputation", marks=pytest.mark.physics),
    ],
    ids=["hopping", "pairing", "superconductor"],
)
def test_green_function_and_vertex_add_up_to_the_two_particle_function(model, method):
    solution = nk.solve_exact(model, T=0.4)
    function, flavours = two_particle(solution, [], method, 1, 2), solution.model.flavours
    m, n, n2 = np.ix_(function.m, function.n, function.n)
    for legs in product(range(2), repeat=4):
        operators = [(nk.c_dag if i % 2 else nk.c)(flavours[leg]) for i, leg in enumerate(legs)]
        direct = solution.correlator(*operators).matsubara(n, -n - m - 1, n2 + m)
        assert_allclose(function.box(*legs), direct, atol=1e-10)


@pytest.mark.physics
def test_the_triqs_export_of_a_run_reproduces_pomerol(tmp_path):
    reference = sample("triqs_G2_exact.h5")
    text = """
        model = { kind = "anderson", U = 2, eps = -1 }
        bath = { kind = "levels", energies = [-1, 1], couplings = [0.5, 0.5] }
        nrg = { T = 0.1 }
    """
    export(run(tmp_path, text), "--format", "triqs", "--bosonic", 4, "--fermionic", 5)
    with h5py.File(tmp_path / "run_triqs.h5") as ours, h5py.File(reference) as theirs:
        for block in ("up_up", "up_dn", "dn_dn"):
            expected = theirs[f"G2_iw_inu_inup_ph_AABB/{block}/data"][()]
            assert_allclose(ours[f"G2_iw_ph/{block}/data"], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("symmetry", [pytest.param("auto", marks=pytest.mark.physics), "abelian"])
def test_a_stored_vertex_is_exported_without_nrg(symmetry, tmp_path, monkeypatch):
    path = run(tmp_path, f'{IMPURITY}symmetry = "{symmetry}"{VERTEX}[green]\nreal = true')
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    export(path, "--format", "w2dynamics", "--bosonic", 2, "--fermionic", 3)
    export(path, "--format", "triqs", "--output", tmp_path / "t.h5", "--point-mesh", "PointMesh")
    with h5py.File(tmp_path / "run_w2dynamics.h5") as file:
        components = file["worm-last/ineq-001/g4iw-worm"]
        assert list(components) == ["00001", "00004", "00007", "00010", "00013", "00016"]
        assert components["00016/value"].shape == (6, 6, 5)
    with h5py.File(tmp_path / "t.h5") as file, h5py.File(path) as result:
        assert_allclose(file["G_w/dn/data"][:, 0, 0, 1], result["green/real/G"][:, 1, 1].imag)


def test_columns_hold_the_stored_numbers_under_their_names(tmp_path):
    path = run(tmp_path, ATOM + VERTEX + "[vertex.keldysh]\nnu = [-0.2, 0.1]")
    export(path)

    def table(name):
        return np.genfromtxt(tmp_path / f"run_columns/{name}.dat", names=True)

    with h5py.File(path) as file:
        assert_allclose(table("green_matsubara_Sigma")["Im_Sigma_dn_dn"], file["green/matsubara/Sigma"][:, 1, 1].imag)
        row = table("vertex_matsubara_updn")[19]
        assert tuple(row)[:4] == pytest.approx((1, -2, 1, file["vertex/matsubara/updn"][1, 0, 3].real))
        row = table("vertex_keldysh_updn")[1]
        expected = -0.2, 0.1, file["vertex/keldysh/updn"][0, 0, 1, 0, 1, 1, 1].imag
        assert (row["nu"], row["nu2"], row["Im_F1222"]) == pytest.approx(expected)
        assert table("observables")["density"] == pytest.approx(file["observables/density"][()])


@pytest.mark.parametrize("options", [["--output", "run.h5"], ["--fermionic", 10**6], ["--block-order", "AB"]])
def test_a_bad_export_is_refused(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    earlier = run(tmp_path, ATOM).read_bytes()
    assert nrgkit("export", "run.h5", "--format", "triqs", *options).exit_code == 2
    assert (tmp_path / "run.h5").read_bytes() == earlier


@pytest.mark.parametrize("layout", ["triqs", "w2dynamics"])
def test_an_export_replaces_an_export_but_no_result_or_run_file(layout, tmp_path):
    path = run(tmp_path, ATOM)
    (other := tmp_path / "other.dat").write_bytes(path.read_bytes())
    for target, kind in ((other, "result file"), (tmp_path / "run.toml", "run file")):
        earlier = target.read_bytes()
        outcome = nrgkit("export", path, "--format", layout, "--output", target)
        assert (outcome.exit_code, f"overwrite the {kind}" in outcome.stderr) == (2, True)
        assert target.read_bytes() == earlier
    other.write_bytes(b"")
    for each in ("triqs", "w2dynamics", layout):
        export(path, "--format", each, "--output", other)


@pytest.mark.parametrize(
    ("layout", "ignored"),
    [
        ("columns", ["--block-order", "--point-mesh", "--convention", "--mu"]),
        ("triqs", ["--convention", "--mu"]),
        ("w2dynamics", ["--block-order", "--point-mesh"]),
    ],
)
def test_options_of_another_format_bring_a_warning(layout, ignored, tmp_path):
    command = "export", run(tmp_path, ATOM), "--format", layout
    assert "warning" not in nrgkit(*command).stderr
    outcome = nrgkit(*command, "--block-order", "ABBA", "--point-mesh", "PointMesh", "--convention", 0, "--mu", 0)
    assert outcome.exit_code == 0
    assert [line.split()[1] for line in outcome.stderr.splitlines() if line.startswith("warning")] == ignored


def test_minus_the_level_is_the_mu_of_dysons_equation(tmp_path):
    text = ATOM + '[bath]\nkind = "levels"\nenergies = [0.4]\ncouplings = [0.5]'
    export(run(tmp_path, text), "--format", "w2dynamics")
    with h5py.File(tmp_path / "run_w2dynamics.h5") as file:
        z, mu = 1j * file[".axes/iw"][()], file["dmft-last/mu/value"][()]
        G, Sigma = (file[f"dmft-last/ineq-001/{name}/value"][0, 0] for name in ("giw", "siw"))
    assert_allclose(1 / G, z + mu - 0.5**2 / (z - 0.4) - Sigma, atol=1e-9)


@pytest.mark.physics
def test_the_two_particle_function_of_nrg_with_a_superconductor():
    function = two_particle(nk.solve(SUPERCONDUCTOR, 0.4), [], None, 1, 2)
    m, n, n2 = np.ix_(function.m, function.n, function.n)
    exact = nk.solve_exact(SUPERCONDUCTOR, 0.4).correlator(nk.c("up"), nk.c_dag("up"), nk.c("dn"), nk.c_dag("dn"))
    assert error(function.box(0, 0, 1, 1), exact.matsubara(n, -n - m - 1, n2 + m)) < 1e-4


def test_pairing_is_exported_in_nambu_space_or_refused(tmp_path):
    solution = nk.solve_exact(SUPERCONDUCTOR, T=0.4)
    nk.save(solution, tmp_path / "a.h5")
    with h5py.File(nk.export(tmp_path / "a.h5", format="triqs")) as file:
        G, Sigma, up = (
            file[f"{x}/data"][64:] @ [1, 1j] for x in ("G_nambu_iw/nambu", "Sigma_nambu_iw/nambu", "G_iw/up")
        )
    z, model = 0.4j * np.pi * (2 * np.arange(64) + 1), solution.model
    free = z[:, None, None] * np.eye(2) - model.level_matrix(nambu=True) - model.hybridization_matrix(z, nambu=True)
    assert_allclose(np.linalg.inv(free - Sigma), G, atol=1e-12)
    assert_allclose(G[:, 0, 1], solution.correlator(nk.c("up"), nk.c("dn")).matsubara(range(64)), atol=1e-10)
    assert_allclose(up, G[:, :1, :1])
    with pytest.raises(nk.InputError, match="no anomalous"):
        nk.export(tmp_path / "a.h5", format="w2dynamics")
    nk.save(nk.solve_exact(nk.Model(FIELD + HOP + PAIR + (HOP + PAIR).dag()), T=0.4), tmp_path / "b.h5")
    with pytest.raises(nk.InputError, match="does not conserve S_z"):
        nk.export(tmp_path / "b.h5", format="triqs")


def test_a_matrix_bath_is_exported_with_its_elements_between_orbitals(tmp_path):
    leads = [nk.Lead(nk.Levels([0.2], [0.5]), [1, 0.5j]), nk.Lead(nk.Levels([-0.4], [0.3]), [1, 1])]
    model = nk.kanamori(0.0, 0.0, eps=[0.1, -0.2], bath=leads)
    nk.save(nk.solve(model, 0.4, accuracy="draft"), tmp_path / "a.h5")
    z = 0.4j * np.pi * (2 * np.arange(-64, 64) + 1)
    G = np.linalg.inv(z[:, None, None] * np.eye(4) - model.levels - model.hybridization_matrix(z))
    with h5py.File(nk.export(tmp_path / "a.h5", format="triqs")) as file:
        assert_allclose(file["G_iw/dn/data"][()] @ [1, 1j], G[:, 1::2, 1::2], atol=1e-10)
    with pytest.warns(nk.AccuracyWarning, match="only the diagonal"):
        nk.export(tmp_path / "a.h5", format="w2dynamics")


def test_real_frequencies_in_nambu_space_are_exported(tmp_path):
    lead = {"bath": {"kind": "levels", "energies": [0.2], "couplings": [0.5]}, "gap": 0.4}
    source = {"model": {"kind": "anderson", "U": 1.0}, "lead": [lead], "nrg": {"T": 0.4}, "green": {"real": [-1, 0, 1]}}
    result = nk.run(source, tmp_path / "a.h5")
    with h5py.File(nk.export(result, format="triqs")) as file:
        assert_allclose(file["G_nambu_w/nambu/data"][()] @ [1, 1j], result.green(nambu=True).retarded([-1, 0, 1]))
    assert (nk.export(result) / "green_real_Sigma_nambu.dat").exists()
