import h5py
import pytest

import nrgkit as nk
from nrgkit.io.result_tree import read_tree
from nrgkit.solution.base import Solution
from tests.cli.commands import ATOM, run

KELDYSH = ATOM + '[vertex.keldysh]\ncomponents = ["updn"]\nnu = [-4, -3, -2, -1, 0, 1, 2, 3, 4]\n'


@pytest.fixture
def calls(monkeypatch):
    """The frequencies at which the two residuals are asked for."""
    seen = []
    for name, value in {"ward_residual": 0.02, "schwinger_dyson_residual": 0.03}.items():

        def residual(_, *axes, value=value):
            seen.append([axis.tolist() for axis in axes])
            return value

        monkeypatch.setattr(Solution, name, residual, raising=False)
    return seen


def checked(path):
    with h5py.File(path) as file:
        return dict(file["vertex/keldysh"].attrs), dict(read_tree(file["report/summary"]).tolist())


@pytest.mark.parametrize(("omega", "used"), [([0.5, 0, -0.1, 0.1, 0.3], [-0.1, 0.3]), ([0], [0.2])])
def test_checks_are_stored_with_their_few_frequencies(omega, used, calls, tmp_path):
    attributes, rows = checked(run(tmp_path, f"{KELDYSH}omega = {omega}\nchecks = true"))
    assert calls == [[[[x] for x in used], [-3, 0, 3]], [[-3, 0, 3]]]
    assert [attributes[name].tolist() for name in ("checked_omega", "checked_nu")] == [used, [-3, 0, 3]]
    assert (attributes["ward_residual"], attributes["schwinger_dyson_residual"]) == (0.02, 0.03)
    assert "residual 0.02" in rows["Ward identity"] and "residual 0.03" in rows["Schwinger-Dyson equation"]


def test_a_check_that_does_not_apply_gives_its_reason(calls, tmp_path, monkeypatch):
    def refuse(*_):
        raise nk.InputError("charge is not conserved")

    monkeypatch.setattr(Solution, "ward_residual", refuse)
    attributes, rows = checked(run(tmp_path, KELDYSH + "checks = true"))
    assert rows["Ward identity"] == "not checked: charge is not conserved"
    assert set(attributes) == {"schwinger_dyson_residual", "checked_nu"}


def test_nothing_is_checked_by_default(calls, tmp_path):
    assert checked(run(tmp_path, KELDYSH))[0] == {} and not calls
