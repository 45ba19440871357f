"""The loop at a low accuracy. test_physics.py holds it to references."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nrgkit as nk
from tests.references import error, load, records

ROUGH = {"accuracy": "draft", "keep": 40}
ONE_MESH = {**ROUGH, "nz": 1}  # for what holds at any discretization
SAVED = Path(__file__).parents[1] / "data" / "dmft_state_1.h5"  # of solve_dmft(anderson(2), 0.1, **ROUGH)
TRANSVERSE = nk.c_dag("up") * nk.c("dn") + nk.c_dag("dn") * nk.c("up")
MOMENT = nk.n("up") - nk.n("dn")


@pytest.fixture(scope="module")
def metal():
    return nk.solve_dmft(nk.anderson(2), 0.02, accuracy="draft")


def test_the_metal_is_near_the_reference_and_keeps_its_symmetries(metal):
    (n,), G = records(load("bethe_U2_T0.02")["G"])
    assert metal.converged and metal.solution.symmetry == "SU(2) spin x SU(2) charge"
    assert error(metal.solution.green().matsubara(n)[:, 0, 0], G) < 1e-2
    z = 1j * (2 * n + 1) * np.pi * 0.02
    assert error(metal.solution.model.hybridization(z)[:, 0], metal.solution.green().matsubara(n)[:, 0, 0] / 4) < 1e-3


def test_no_interaction_gives_the_semicircle():
    result, w = nk.solve_dmft(nk.anderson(0), 1e-3, nk.Bethe(2), **ROUGH), np.linspace(-3, 3, 601)
    assert error(result.solution.green().spectral(w)[:, 0, 0], np.sqrt((4 - w**2).clip(0)) / (2 * np.pi)) < 5e-3


def test_the_unit_of_energy_does_not_matter():
    one, other = (nk.solve_dmft(nk.anderson(2 * D), 0.1 * D, nk.Bethe(D), **ONE_MESH) for D in (1, 1024))
    assert error(1024 * other.G, one.G) < 1e-6


def test_a_shifted_table_is_the_bethe_lattice_at_another_level():
    e = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 301))
    lattice = nk.TabulatedLattice(e + 0.25, np.sqrt(1 - e**2))
    shifted = nk.solve_dmft(nk.anderson(1, eps=-0.5), 0.1, lattice, **ROUGH)
    assert shifted.density == pytest.approx(nk.solve_dmft(nk.anderson(1, eps=-0.25), 0.1, **ROUGH).density, abs=3e-4)


@pytest.mark.parametrize(("U", "density"), [(2, 0.7), (-1, 1.3)])
def test_a_target_density_is_met(U, density):
    result = nk.solve_dmft(nk.anderson(U), 0.05, density=density, accuracy="draft")
    assert result.solution.expectation(nk.n("up") + nk.n("dn")) == pytest.approx(density, abs=1e-3)
    assert result.lattice_density == pytest.approx(density, abs=1e-2)  # truncation, at this accuracy


def test_half_filling_finds_the_symmetric_level():
    result = nk.solve_dmft(nk.anderson(2, eps=0.3), 0.1, density=1, **ROUGH)
    assert result.mu == pytest.approx(1.3) and "SU(2) charge" in result.solution.symmetry


def test_an_insulator_meets_its_density_anywhere_in_the_gap():
    lattice = nk.TabulatedLattice([-0.5, 1.5, 1.6], [0, 1, 0])
    result = nk.solve_dmft(nk.anderson(5), 0.01, lattice, density=1, start="insulator", accuracy="draft")
    assert result.converged and result.history[-1].A0 < 1e-6 and abs(result.density - 1) < 1e-3


def test_neel_order_grows_from_a_paramagnetic_start(metal):
    result = nk.solve_dmft(nk.anderson(2), 0.02, antiferromagnet=True, start=metal, accuracy="draft", nz=1)
    assert result.solution.expectation(MOMENT) > 0.8 and result.history[-1].A0 < 1e-3
    assert nk.solve_dmft(nk.anderson(2), 0.1, start=result, **ONE_MESH).solution.expectation(MOMENT) == pytest.approx(0)


@pytest.mark.physics
def test_the_response_to_a_weak_field_converges_like_that_to_a_strong_one():
    weak, strong = (
        nk.solve_dmft(nk.anderson(2, B=B), 0.1, **ONE_MESH).solution.expectation(MOMENT) / B for B in (1e-4, 1e-2)
    )
    assert weak == pytest.approx(strong, rel=0.02)


@pytest.mark.physics
def test_zero_temperature():
    result = nk.solve_dmft(nk.anderson(1), 0, **ONE_MESH)
    assert result.solution.T == 0
    assert result.solution.green().spectral(0.0)[0, 0] == pytest.approx(2 / np.pi, rel=1e-2)


class Killed(Exception):
    pass


def test_an_interrupted_run_ends_at_the_same_solution(tmp_path):
    def solve(U=2.2, **options):
        steps = []
        return nk.solve_dmft(nk.anderson(U), 0.1, **ONE_MESH, **{"callback": steps.append, **options}), steps

    def kill(step):
        if step.iteration == 4:
            raise Killed

    whole, _ = solve()
    with pytest.raises(Killed):
        solve(checkpoint=tmp_path, callback=kill)
    continued, steps = solve(checkpoint=tmp_path)
    assert steps[0].iteration == 4 and continued.history == whole.history
    assert_array_equal(continued.G, whole.G)
    assert solve(1.0, checkpoint=tmp_path)[1][0].iteration == 1
    (tmp_path / "dmft.h5").write_bytes((tmp_path / "dmft.h5").read_bytes()[:5000])
    assert solve(1.0, checkpoint=tmp_path)[1][0].iteration == 1


def test_a_state_of_format_1_starts_a_run():
    """The stored bath has another line shape, which the loop forgets later than Delta(i nu) settles."""
    options = {**ROUGH, "tolerance": 1e-5}
    saved, fresh = (nk.solve_dmft(nk.anderson(2), 0.1, start=start, **options) for start in (SAVED, "metal"))
    assert saved.history[0].change < fresh.history[0].change / 10
    assert_allclose(saved.G, fresh.G, atol=1e-2)


def test_no_convergence_warns_and_says_what_to_do():
    with pytest.warns(nk.AccuracyWarning, match="not converged in 2 iterations.*Raise max_iterations"):
        assert not nk.solve_dmft(nk.anderson(2), 0.1, max_iterations=2, **ROUGH).converged


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"density": 2}, "between 0 and 2"),
        ({"density": float("nan")}, "finite"),
        ({"T": -1}, "negative"),
        ({"lattice": "bethe"}, "Bethe"),
        ({"start": "mettal"}, '"metal", "insulator"'),
        ({"start": __file__}, "cannot read the start file"),
        ({"start": SAVED, "model": nk.kanamori(2, 0.2)}, "another model: its flavours"),
        ({"start": SAVED, "lattice": nk.Bethe(2)}, "another model: its lattice"),
        ({"mixing": 0}, "mixing"),
        ({"mixing": "broyden"}, "mixing"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"accuracy": "best"}, "accuracy"),
        ({"checkpoint": Path(__file__) / "below"}, "cannot write a checkpoint"),
        ({"model": nk.n("up")}, "takes a Model"),
        ({"model": nk.anderson(1, bath=nk.FlatBand(0.1))}, "without any"),
        ({"superconductor": True, "antiferromagnet": True}, "exclude each other"),
        ({"superconductor": True, "model": nk.Model(nk.n("a"))}, "up and dn in each orbital"),
        ({"superconductor": True, "model": nk.Model(TRANSVERSE)}, "conserves S_z"),
        ({"model": nk.anderson(1, B=0.1), "antiferromagnet": True}, "no field"),
        ({"lattice": nk.TabulatedLattice([-1, 1], [1, 1]), "antiferromagnet": True}, "Bethe lattice only"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.solve_dmft(**{"model": nk.anderson(1), "T": 0.1, **options})


@pytest.mark.parametrize(("name", "value", "cause"), [("format_version", 3, "update"), ("gamma", np.nan, "damaged")])
def test_a_newer_or_damaged_start_file_is_refused(name, value, cause, tmp_path):
    with h5py.File(path := shutil.copy(SAVED, tmp_path), "r+") as file:
        file["dmft"][name][...] = value
    with pytest.raises(nk.InputError, match=cause):
        nk.solve_dmft(nk.anderson(1), 0.1, start=path)


@pytest.mark.parametrize("density", [0.001, 1.999, 1e-5])
def test_a_nearly_empty_or_full_band_finds_its_chemical_potential(density):
    result = nk.solve_dmft(nk.anderson(0.0), T=0.02, density=density, accuracy="draft")
    energies = np.cos(angles := np.linspace(0, np.pi, 2001))
    filling = 4 * np.mean(np.sin(angles) ** 2 / (1 + np.exp((energies - result.mu) / 0.02))) * 2001 / 2000
    assert result.converged
    assert result.density == pytest.approx(density, abs=1e-3 * min(density, 2 - density))
    assert filling == pytest.approx(density, abs=0.1 * min(density, 2 - density))


def test_a_checkpoint_that_cannot_be_written_is_an_error_and_no_crash(tmp_path):
    program = f"""
import resource, nrgkit as nk
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    nk.solve_dmft(nk.anderson(2.0), 0.1, checkpoint={str(tmp_path)!r})
except nk.InputError as error:
    print(error)
"""
    process = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])
    assert "cannot write a checkpoint" in process.stdout
