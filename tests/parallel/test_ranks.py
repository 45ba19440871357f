import subprocess
import sys
from pathlib import Path

import pytest

from nrgkit.errors import InputError
from nrgkit.parallel import Workers
from tests.parallel import rank_program
from tests.parallel.rank_program import TASKS, check, sum_in_parts, sum_tasks

MPIEXEC = Path(sys.executable).with_name("mpiexec")


def launch(ranks, *arguments):
    if ranks and not MPIEXEC.exists():
        pytest.skip("no mpiexec beside the interpreter")
    launcher = [MPIEXEC, "-n", ranks] if ranks else []
    command = [*launcher, sys.executable, rank_program.__file__, *arguments]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=180)


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_every_rank_gets_every_result_and_every_exception(ranks, tmp_path):
    result = launch(ranks, "collectives", tmp_path)
    assert result.returncode == 0, result.stderr
    assert len(list(tmp_path.glob("passed-*"))) == ranks


def test_a_signal_in_the_middle_of_an_exchange_stops_all_ranks(tmp_path):
    assert launch(2, "signalled", tmp_path).returncode == 0
    assert len(list(tmp_path.glob("passed-*"))) == 2


def test_killed_runs_continue_with_other_numbers_of_ranks(tmp_path):
    kills = [(2, "SIGKILL", 9), (5, "SIGKILL", 3), (0, "SIGKILL", 3)]
    for ranks, how, after in kills:
        launch(ranks, "killed", tmp_path, how, after)
    assert launch(2, "killed", tmp_path, "SIGKILL", 0).returncode == 0
    started = (tmp_path / "started").read_text().splitlines()
    assert len(TASKS) <= len(started) <= len(TASKS) + sum(ranks for ranks, _, _ in kills)
    assert len(list(tmp_path.glob("pieces/*/*"))) <= 2  # one for each rank


def test_a_killed_sum_in_parts_continues_with_other_numbers_of_ranks(tmp_path):
    assert launch(3, "killed", tmp_path, "SIGKILL", 20, "sum_in_parts").returncode != 0
    remaining = []
    check(sum_in_parts(Workers(threads=2, checkpoint=tmp_path / "pieces"), remaining.append))
    assert 0 < len(remaining) <= len(TASKS) - 18


@pytest.mark.parametrize(("ranks", "how"), [(0, "SIGTERM"), (0, "SIGINT"), (2, "SIGTERM")])
def test_a_signal_loses_no_finished_task(ranks, how, tmp_path):
    assert launch(ranks, "killed", tmp_path, how, 20).returncode != 0
    before = len((tmp_path / "started").read_text().splitlines())
    remaining = []
    check(sum_tasks(Workers(threads=2, checkpoint=tmp_path / "pieces"), remaining.append))
    assert before >= 19
    assert before + len(remaining) == len(TASKS)


def test_ranks_are_found_through_a_port(tmp_path):
    """With -pmi-port, mpiexec sets neither PMI_RANK nor PMI_SIZE."""
    if not MPIEXEC.exists():
        pytest.skip("no mpiexec beside the interpreter")
    program = "from nrgkit.parallel import launcher_communicator as find; print(find().size)"
    command = [MPIEXEC, "-pmi-port", "-n", "2", sys.executable, "-c", program]
    assert "".join(subprocess.run(command, capture_output=True, text=True, timeout=180).stdout.split()) == "22"


def test_comm_must_be_a_communicator():
    with pytest.raises(InputError, match="comm must be"):
        Workers(4)
