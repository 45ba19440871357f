import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_equal

import nrgkit as nk
from nrgkit.io.result import save
from nrgkit.io.result_tree import digest, read_tree, write_tree
from nrgkit.psf import nrg as nrg_psfs
from tests.cli.commands import ATOM, nrgkit, run


def evaluated(solution):
    F = solution.vertex("up", "up", "dn", "dn")
    return [
        F.matsubara(3, [0, 7], -2),
        F.keldysh(0.1, 0.02, -0.3, broadening=nk.LogGaussian(1.0, 0.1)),
        solution.green().retarded([0.0, 0.3]),
        solution.expectation(nk.n("up")),
    ]


pytestmark = pytest.mark.filterwarnings("ignore:states were discarded")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    bath = nk.Tabulated([-1, 0.2, 1], [0.02, 0.05, 0.03])
    solution = nk.solve(nk.anderson(0.2, -0.05, bath=bath), T=0.05, accuracy="draft", keep=12, nz=1)
    values = evaluated(solution)
    save(solution, path := tmp_path_factory.mktemp("result") / "a.h5")
    return path, solution, values


def test_a_loaded_solution_gives_the_same_numbers_without_nrg(saved, monkeypatch):
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    for ours, expected in zip(evaluated(nk.load(saved[0])), saved[2]):
        assert_allclose(ours, expected, atol=1e-13)
    assert "nrg" in nrgkit("info", saved[0]).stdout


def test_a_loaded_solution_computes_what_it_lacks(saved):
    operators = nk.n("up") * nk.n("dn"), nk.n("up"), nk.n("dn")
    ours, expected = (each.correlator(*operators).matsubara(0, 1) for each in (nk.load(saved[0]), saved[1]))
    assert_allclose(ours, expected, atol=1e-10)


leaves = st.one_of(
    st.text(st.characters(codec="utf-8", exclude_characters="\0")),
    st.integers(-(2**62), 2**62),
    st.floats(),
    hnp.arrays(st.sampled_from([int, float, complex, bool]), hnp.array_shapes(min_side=0, max_side=12)),
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.dictionaries(st.sampled_from("abc"), leaves | st.dictionaries(st.sampled_from("xyz"), leaves)))
def test_a_tree_and_its_digest_survive_the_file(tree):
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        write_tree(file, tree)
        read = read_tree(file)
    assert_equal(read, tree)
    assert digest(read) == digest(tree) != digest(tree | {"d": 0})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 6), "upgrade nrgkit"),
        (lambda file: file.attrs.pop("format"), "not a result file"),
        (lambda file: file.pop("solution/psfs"), "damaged"),
        (lambda file: file["solution/T"].write_direct(np.array(0.5)), "damaged"),
    ],
)
def test_newer_foreign_and_altered_files_are_refused(change, message, saved, tmp_path):
    (path := tmp_path / "b.h5").write_bytes(saved[0].read_bytes())
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(nk.InputError, match=message):
        nk.load(path)


@pytest.mark.parametrize("share", [0, 1e-5, 0.5, 0.999])
def test_a_cut_file_is_refused(share, saved, tmp_path):
    content = saved[0].read_bytes()
    (path := tmp_path / "b.h5").write_bytes(content[: int(share * len(content))])
    for command in ("info", "plot", "export"):
        outcome = nrgkit(command, path)
        assert (outcome.exit_code, "damaged" in outcome.stderr) == (2, True)


def test_a_flipped_bit_is_noticed_or_harmless(saved, tmp_path):
    content, noticed = saved[0].read_bytes(), 0
    for position in np.geomspace(1, len(content) - 1, 25).astype(int):
        damaged = bytearray(content)
        damaged[position] ^= 4
        (path := tmp_path / f"{position}.h5").write_bytes(damaged)
        try:
            assert nk.load(path).expectation(nk.n("up")) == saved[2][-1]
        except nk.InputError:
            noticed += 1
    assert noticed > 12


@pytest.mark.parametrize("byte", [b"2", b"\xff", b"\0"])
@pytest.mark.parametrize(("T", "options"), [("0.1", []), ("[0.1, 0.2]", ["--point", 1])])
def test_a_changed_byte_of_the_run_file_is_noticed(byte, T, options, tmp_path):
    path = run(tmp_path, ATOM.replace("0.1", T) + "# mark 1, \N{GREEK SMALL LETTER MU}")
    assert nrgkit("info", path, *options).exit_code == 0
    path.write_bytes(path.read_bytes().replace(b"mark 1", b"mark " + byte))
    outcome = nrgkit("info", path, *options)
    assert (outcome.exit_code, "run file does not match its checksum" in outcome.stderr) == (2, True)


def test_the_checksum_of_the_run_file_may_be_absent(tmp_path):
    with h5py.File(path := run(tmp_path, ATOM), "r+") as file:
        del file.attrs["run_file_sha256"]
    assert nrgkit("info", path).exit_code == 0


def test_missing_files_and_folders_are_named(saved, tmp_path):
    with pytest.raises(nk.InputError, match=r"absent\.h5"):
        nk.load(tmp_path / "absent.h5")
    with pytest.raises(nk.InputError, match="does not exist"):
        save(saved[1], tmp_path / "absent/a.h5")
