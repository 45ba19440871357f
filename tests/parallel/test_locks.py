"""File systems without locks, and files that another program has open."""

import errno
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.interfaces.triqs import write_triqs
from nrgkit.parallel import exclusive_lock

fcntl = pytest.importorskip("fcntl")

ENOTSUPP = 524  # internal to Linux, but Cray's DVS lets it out
NO_FLOCK = """
#include <errno.h>
#include <stdlib.h>
int flock(int descriptor, int operation) { errno = atoi(getenv("FLOCK_ERRNO")); return -1; }
"""
RUN = f"""
import os, nrgkit as nk
for number in {errno.ENOLCK, errno.EOPNOTSUPP, ENOTSUPP}:
    os.environ["FLOCK_ERRNO"] = str(number)
    result = nk.run({{"model": {{"kind": "anderson", "U": 1.0}}, "nrg": {{"T": 0.1}}}}, f"{{number}}.h5")
    print(round(result.expectation(nk.n("up")), 9), nk.export(result, format="triqs").exists())
"""


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, ENOTSUPP])
def test_an_output_is_reserved_without_locks(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", flock)
    with exclusive_lock(tmp_path / "a.h5"):
        assert (tmp_path / ".a.h5.lock").exists()


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="replaces flock in the C library")
def test_a_run_reads_its_result_where_hdf5_gets_no_lock(tmp_path):
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "flock.so"], input=NO_FLOCK.encode(), check=True
    )
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "flock.so"), "FLOCK_ERRNO": "0"}
    done = subprocess.run([sys.executable, "-c", RUN], env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["0.5 True"] * 3, done.stderr


def test_an_archive_that_another_program_has_locked_is_read(tmp_path):
    path, Delta = tmp_path / "a.h5", np.full((3, 1, 1), -0.1j)
    write_triqs(path, flavours=[("up", 0)], T=0, omega=[-1, 0, 1], real={"Delta": Delta})
    with path.open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        assert nk.read_bath(path) == nk.Tabulated([-1, 0, 1], [0.1] * 3)


def test_a_result_that_is_open_for_writing_is_not_called_damaged(tmp_path):
    path = tmp_path / "a.h5"
    nk.save(nk.solve_exact(nk.anderson(1.0), 0.1), path)
    with h5py.File(path, "r"):
        assert nk.load(path).T == 0.1
    holder = f"import h5py, sys; file = h5py.File({str(path)!r}, 'r+'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", holder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(nk.InputError, match=r"another program has .* open for writing"):
            nk.load(path)
    assert nk.load(path).T == 0.1
