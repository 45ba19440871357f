"""A solver and a lattice from outside the package."""

import pickle
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.io.result_tree import read_tree
from nrgkit.solution.solver import SOLVERS, Cost

MODEL = {"model": {"kind": "anderson", "U": 0.0, "eps": 0.1}, "bath": {"kind": "semicircle", "gamma": 0.5}}


class FewLevels(nk.Solver):
    """Exact diagonalization on the first `keep` sites of a semicircle's chain."""

    name = "few levels"

    def __init__(self, model, T, keep):
        angles, bath = np.pi * np.arange(1, keep + 1) / (keep + 1), next(iter(model.baths.values()))
        levels = nk.Levels(bath.D * np.cos(angles), np.sqrt(2 * bath.weight / (keep + 1)) * np.sin(angles))
        super().__init__(model, nk.solve_exact(nk.Model(model.hamiltonian, levels), T).solver.spectra)
        self.keep = keep

    @classmethod
    def of(cls, model, T, workers, keep=2):
        return cls(model, T, keep)

    def options(self):
        return {"keep": self.keep}

    def default_broadening(self, points):
        return nk.Lorentzian(self.T)

    def coarser(self):
        return FewLevels(self.model, self.T, self.keep - 1)

    def finer(self):
        return [FewLevels(self.model, self.T, self.keep + 1)]


def bubble(solution):
    return solution.correlator(nk.c("up"), nk.c_dag("up")).matsubara(0)


def test_a_new_solver_is_estimated_refined_and_saved_as_itself(tmp_path):
    z = 0.2j * np.pi
    exact = 1 / (z - 0.1 - nk.Semicircle(0.5).hybridization(z))
    solution = FewLevels(nk.anderson(0.0, 0.1, bath=nk.Semicircle(0.5)), 0.2, keep=2).solve()
    error, estimate = abs(bubble(solution) / exact - 1), nk.estimate_error(solution, bubble)
    assert 1e-3 < error < estimate < 10 * error
    refined = nk.refine(solution, bubble, estimate / 2)
    assert abs(bubble(refined) / exact - 1) < error / 2
    nk.save(refined, tmp_path / "few.h5")
    for again in (nk.load(tmp_path / "few.h5"), pickle.loads(pickle.dumps(refined))):
        assert "few levels, keep = 3" in repr(again) and bubble(again) == pytest.approx(bubble(refined))


@pytest.mark.filterwarnings("ignore:the estimated error")
def test_a_run_file_names_a_new_solver(tmp_path):
    correlators = {"G": {"operators": [nk.c("up"), nk.c_dag("up")], "frequencies": [0]}}
    source = MODEL | {"nrg": {"T": 0.2, "solver": "few levels", "keep": [2, 3]}, "correlators": correlators}
    sweep = nk.run(source, tmp_path / "few.h5")
    with h5py.File(tmp_path / "few.h5") as file:
        assert read_tree(file["points/1/settings/solver"]) == "few levels"
        assert file["points/1/correlators/G/values"].attrs["error"] == pytest.approx(
            nk.estimate_error(sweep[1], bubble)
        )
    assert 0 < sweep.values["largest_error"][1] < sweep.values["largest_error"][0]


def test_an_incomplete_solver_and_a_file_of_an_unknown_one_are_refused(tmp_path, monkeypatch):
    class Unnamed(FewLevels):
        pass

    class NoEstimate(nk.Solver):
        name = "no estimate"
        of = default_broadening = None

    model = nk.anderson(1.0, bath=nk.Semicircle(0.5))
    for solver, cause in ((Unnamed, "a name of its own"), (NoEstimate, "must define coarser")):
        with pytest.raises(nk.InputError, match=cause):
            solver(model, 0.2, 1)
    nk.save(FewLevels(model, 0.2, 1).solve(), tmp_path / "few.h5")
    monkeypatch.delitem(SOLVERS, "few levels")
    with pytest.raises(nk.InputError, match="no solver 'few levels'"):
        nk.load(tmp_path / "few.h5")


@dataclass(frozen=True)
class FlatLattice(nk.Lattice):
    D: float

    @property
    def bath(self):
        return nk.ConductionBand(nk.FlatBand(1.0, self.D))

    @property
    def edges(self):
        return -self.D, self.D


def test_a_new_lattice_gives_its_density_of_states_without_interaction():
    result = nk.solve_dmft(nk.anderson(0.0), 0.2, FlatLattice(2.0), accuracy="draft", nz=1, keep=20)
    assert result.converged and "FlatLattice(D=2.0)" in repr(result)
    assert_allclose(result.spectral[np.abs(result.omega) < 1.9], 1 / 4, rtol=1e-6)


@dataclass(frozen=True, eq=False)
class Step(nk.Continuum):
    """A flat band on [-D, D] with a step at zero.

    Parameters
    ----------
    heights
        Below and above zero.
    """

    heights: np.typing.ArrayLike
    D: float = 1.0
    kind = "step"

    @property
    def bandwidth(self):
        return self.D

    def weight_below(self, sign, w):
        return self.heights[int(sign > 0)] * w / np.pi

    def retarded(self, z):
        return (self.heights[0] * np.log(1 + self.D / z) - self.heights[1] * np.log(1 - self.D / z)) / np.pi


def test_a_new_bath_has_its_section_in_a_run_file():
    source = MODEL | {"bath": {"kind": "step", "heights": [0.1, 0.2], "D": [1, 2]}}
    sweep, z = nk.run(source | {"nrg": {"T": 0.2, "accuracy": "draft", "nz": 1}}), 0.2j * np.pi
    for D, point in zip(sweep.parameters["D"], sweep):
        expected = 1 / (z - 0.1 - Step((0.1, 0.2), D).retarded(z))
        assert bubble(point) == pytest.approx(expected, rel=0.05)
    assert len(sweep) == 2


def test_a_forecast_adds_up_what_a_new_solver_says_or_admits_that_it_says_nothing(monkeypatch):
    source = MODEL | {"nrg": {"T": 0.2, "solver": "few levels", "keep": 3}}
    unknown = nk.forecast(source)
    assert np.isnan([unknown.seconds, unknown.bytes]).all() and "unknown" in repr(unknown)
    monkeypatch.setattr(FewLevels, "cost", lambda self, demands, threads: Cost(1e6 * self.keep, 1e12))
    known = nk.forecast(source)
    assert (known.seconds, known.bytes) == pytest.approx((3e6 + 2e6, 2e12), rel=1e-3)  # with the coarser solver
