"""The environments of launchers and of Slurm's shells, with a stand-in for MPI."""

import os
import sys
from types import SimpleNamespace

import pytest

from nrgkit.errors import InputError
from nrgkit.parallel import launcher_communicator
from nrgkit.parallel.launchers import ranks_on_node

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_TASKS_PER_NODE": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}
SHELLS = [STEP | {"SLURM_PTY_PORT": "40000"}, STEP | {"SLURM_STEP_ID": "4294967290"}]
RANKS = [
    *({name: "4"} for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")),
    *({name: "2"} for name in ("PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")),
    {"PMI_ID": "1", "SLURM_STEP_NUM_TASKS": "1"},
    STEP | {"SLURM_PROCID": "3"},
    STEP | {"SLURM_TASK_PID": str(os.getpid())},
    SHELLS[0] | {"OMPI_COMM_WORLD_SIZE": "2"},
]


@pytest.fixture
def communicator(monkeypatch):
    def under(environment, size, has_terminal=False):
        """`size` is what MPI sees, and None without mpi4py."""
        monkeypatch.setattr(os, "environ", environment)
        monkeypatch.setattr(os, "isatty", lambda _: has_terminal)
        package = size and SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=SimpleNamespace(size=size)))
        monkeypatch.setitem(sys.modules, "mpi4py", package)
        return launcher_communicator()

    return under


@pytest.mark.parametrize("environment", [*RANKS, {"PALS_RANKID": "0"}, {"PMI_RANK": "0"}, STEP])
def test_ranks_get_the_world(communicator, environment):
    assert communicator(environment, 4).size == 4


@pytest.mark.parametrize("environment", RANKS)
def test_ranks_refuse_to_run_each_by_itself(communicator, environment):
    with pytest.raises(InputError, match="MPI sees only one"):
        communicator(environment, 1)
    with pytest.raises(InputError, match="pip install mpi4py"):
        communicator(environment, None)


@pytest.mark.parametrize("size", [1, None])
@pytest.mark.parametrize("environment", [{}, {"SLURM_NTASKS": "8"}, {"PMI_SIZE": "1", "PMI_RANK": "0"}, STEP, *SHELLS])
def test_a_plain_run_needs_no_mpi(communicator, environment, size):
    assert communicator(environment, size) is None


@pytest.mark.parametrize("shell", SHELLS)
def test_a_run_typed_into_a_shell_of_slurm_waits_for_no_ranks_and_has_all_cores(communicator, shell):
    assert communicator(shell | {"PMI_SIZE": "4", "PMI_RANK": "0"}, 4, has_terminal=True) is None
    assert ranks_on_node() == 1
