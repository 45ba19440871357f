import subprocess
import sys

import pytest

from nrgkit.errors import InputError
from nrgkit.parallel import atomic_write, exclusive_lock

HOLDER = """
import sys
from nrgkit.parallel import atomic_write, exclusive_lock
with exclusive_lock(sys.argv[1]), atomic_write(sys.argv[1]) as temporary:
    temporary.write_text("half")
    print("locked", flush=True)
    sys.stdin.read()
"""


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "result.h5"
    with atomic_write(path) as temporary:
        assert temporary.suffix == ".h5"
        temporary.write_text("first")
    with pytest.raises(OSError, match="full"), atomic_write(path) as temporary:
        temporary.write_text("sec")
        raise OSError("full")
    assert path.read_text() == "first"
    assert list(tmp_path.iterdir()) == [path]


def test_a_second_job_is_refused_until_the_first_dies(tmp_path):
    path = tmp_path / "result.h5"
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        assert job.stdout.readline().strip() == b"locked"
        with pytest.raises(InputError, match="another job"), exclusive_lock(path):
            pass
        job.kill()
        job.wait()
    with exclusive_lock(path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_missing_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot write"), exclusive_lock(tmp_path / "missing" / "result.h5"):
        pass
