"""What run files make of archives and tables: the right function, its constant, and Matsubara data."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.interfaces.triqs import write_triqs
from nrgkit.workflow.runfile.reader import read_run_file
from tests.references import error

pytestmark = pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")

T, W = 0.1, np.linspace(-2, 2, 401)
NU = (2 * np.arange(100) + 1) * np.pi * T
BAND, LEVELS = nk.Semicircle(0.5), nk.Levels([-0.3, 0.5], [0.3, 0.4])
DELTA_W, DELTA_IW = BAND.hybridization(W), LEVELS.hybridization(1j * NU)


@pytest.fixture
def archive(tmp_path):
    def write(**functions):
        """Names end in _w or _iw, and __ stands for a slash."""
        path, parts = tmp_path / "a.h5", {"w": {}, "iw": {}}
        for k, (name, values) in enumerate(functions.items()):
            parts[name.rpartition("_")[2]][str(k)] = values[:, None, None] * np.eye(2)
        write_triqs(path, flavours=[("up", 0), ("dn", 0)], T=T, matsubara=parts["iw"], omega=W, real=parts["w"])
        with h5py.File(path, "a") as file:
            for k, name in enumerate(functions):
                file.move(f"{k}_{name.rpartition('_')[2]}", name.replace("__", "/"))
        return path

    return write


def source(path, eps=None, T=T, **keys):
    model = {"kind": "anderson", "U": 2.0} | ({} if eps is None else {"eps": eps})
    return {"model": model, "bath": {"kind": "table", "file": str(path), **keys}, "nrg": {"T": T}}


def check(path, level, bath, tolerance=1e-6, **keys):
    model = read_run_file(source(path, **keys)).build_model()
    assert_allclose(model.levels, level * np.eye(2), atol=tolerance)
    assert error(model.hybridization(1j * NU)[:, 0], bath.hybridization(1j * NU)) < (2e-3 if bath is BAND else 1e-6)


@pytest.mark.parametrize("name", ["G", "Sigma", "cthyb__G", "G_loc", "dmft__SigmaImp", "A"])
def test_what_is_no_bath_is_refused(archive, name):
    with pytest.raises(nk.InputError, match="none of its functions is Delta or G0"):
        nk.read_bath(archive(**{f"{name}_w": DELTA_W, "G_iw": DELTA_IW}))


@pytest.mark.parametrize("name", ["input__bath", "Delta", "hyb", "Delta__data", "mine"])
def test_the_bath_is_found_by_its_own_name(archive, name):
    check(archive(**{f"{name}_w": DELTA_W, "cthyb__G_w": 2 * DELTA_W, "hybrid__Sigma_w": 3 * DELTA_W}), -1, BAND)


@pytest.mark.parametrize(("axis", "z", "bath"), [("w", W, BAND), ("iw", 1j * NU, LEVELS)])
def test_a_weiss_field_gives_the_bath_and_the_level(archive, axis, z, bath):
    def weiss(level):
        return archive(**{f"G0_{axis}": 1 / (z - level - bath.hybridization(z))})

    check(weiss(-0.6), -0.6, bath)
    check(weiss(-0.6), -0.6, bath, eps=0.0)
    check(weiss(0.0), -0.4, bath, eps=-0.4)
    with pytest.warns(nk.AccuracyWarning, match="their sum"):
        check(weiss(-0.6), -1.0, bath, eps=-0.4)
    with pytest.warns(nk.AccuracyWarning, match="default eps"):
        check(weiss(0.0), -1.0, bath)


def test_a_run_has_the_right_density_and_says_what_it_read(archive, tmp_path):
    run = source(archive(Delta_w=DELTA_W + 0.3), T=0.05)
    run["nrg"] |= {"accuracy": "draft", "keep": 60}
    direct = nk.solve(nk.anderson(2.0, -0.7, bath=BAND), 0.05, accuracy="draft", keep=60).expectation(nk.n("up"))
    assert nk.run(run, tmp_path / "run.h5").expectation(nk.n("up")) == pytest.approx(direct, abs=1e-4)
    assert direct == pytest.approx(0.452, abs=2e-3)
    with h5py.File(tmp_path / "run.h5") as file:
        rows = dict(file["report/summary"].asstr()[()].tolist())
    assert rows["bath file"].endswith("a.h5: Delta_w as Delta; its constant 0.3 is added to the level")


def test_the_library_adds_the_constant_once(archive, caplog):
    model = nk.anderson(2.0, bath=nk.read_bath(archive(Delta_w=DELTA_W + 0.3)))
    assert "0.3 is added to the level" in caplog.text
    assert_allclose(nk.Model(model.hamiltonian, model.baths).levels, -0.7 * np.eye(2))


def test_a_coarse_mesh_makes_no_constant_and_a_cut_band_warns(archive):
    skewed = nk.Tabulated([-0.83, 0.21, 1.37], [0, 0.5, 0])
    assert isinstance(nk.read_bath(archive(Delta_w=skewed.hybridization(W))), nk.Tabulated)
    with pytest.warns(nk.AccuracyWarning, match="does not follow"):
        nk.read_bath(archive(Delta_w=0.3 + W - 0.1j))


@pytest.mark.parametrize(
    ("header", "columns", "keys", "bath"),
    [
        ("w ReDelta ImDelta", [W, DELTA_W.real + 0.3, DELTA_W.imag], {}, BAND),
        ("w gamma ReDelta", [W, -DELTA_W.imag, DELTA_W.real + 0.3], {}, BAND),
        ("", [W, DELTA_W.real + 0.3, DELTA_W.imag], {"columns": [1, 2, 3]}, BAND),
        ("", [W, DELTA_W + 0.3], {}, BAND),
        ("w G0", [W, 1 / (W + 0.7 - DELTA_W)], {}, BAND),
        ("iw_n ReDelta ImDelta", [NU, DELTA_IW.real + 0.3, DELTA_IW.imag], {}, LEVELS),
        ("n wn Im(Delta) Re(Delta)", [NU / NU, NU, DELTA_IW.imag, DELTA_IW.real + 0.3], {}, LEVELS),
        ("", [NU, DELTA_IW.real + 0.3, DELTA_IW.imag], {"format": "matsubara"}, LEVELS),
        ("iw G0", [1j * NU, 1 / (1j * NU + 0.7 - DELTA_IW)], {}, LEVELS),
    ],
)
def test_text_tables_with_a_real_part(tmp_path, header, columns, keys, bath):
    np.savetxt(tmp_path / "a.dat", np.transpose(columns), header=header)
    check(tmp_path / "a.dat", -0.7, bath, **keys)


@pytest.mark.parametrize(
    ("header", "keys", "cause"),
    [
        ("iw ReG ImG", {}, "neither Delta nor G0"),
        ("tau Re Im", {}, "imaginary time"),
        ("iw Re Im", {"T": 0.05}, r"T = 0\.1, but the run has T = 0\.05"),
        ("iw Re Im", {"D": 1.0}, "`D` does not apply"),
        ("iw Re Im", {"columns": [1, 3, 2]}, "not causal"),
    ],
)
def test_bad_matsubara_tables(tmp_path, header, keys, cause):
    np.savetxt(tmp_path / "a.dat", np.c_[NU, DELTA_IW.real, DELTA_IW.imag], header=header)
    with pytest.raises(nk.InputError, match=cause):
        read_run_file(source(tmp_path / "a.dat", **keys))


def test_w2dynamics_output(tmp_path):
    path, z = tmp_path / "a.hdf5", 1j * np.r_[-NU[::-1], NU]
    Delta = LEVELS.hybridization(z)
    with h5py.File(path, "w") as file:
        file[".axes/iw"] = z.imag
        file["dmft-002/ineq-001/fiw/value"] = np.array([[2, 3], [1, 1]])[..., None] * Delta.conj()
        file["dmft-002/ineq-001/g0iw-full/value"] = np.eye(4).reshape(2, 2, 2, 2, 1) / (z + 0.6 - Delta)
        file["dmft-last"] = h5py.SoftLink("/dmft-002")
    check(path, -1, LEVELS, orbital=1)
    check(path, -0.6, LEVELS, dataset="dmft-002/ineq-001/g0iw")
    assert nk.read_bath(path, block="dn", orbital=0).weight == pytest.approx(3 * LEVELS.weight)
    with h5py.File(path, "a") as file:
        file["dmft-002/ineq-001/g0iw-full/value"][0, 0, 1, 1] = 0.1
        file.create_group("dmft-002/ineq-002")
    for dataset, cause in [(None, "2 impurities"), ("dmft-last/ineq-001/g0iw", "mixes spins"), ("dmft-001", "neither")]:
        with pytest.raises(nk.InputError, match=cause):
            nk.read_bath(path, dataset=dataset)
