"""What the environment says about how this process was started."""

import os
from dataclasses import dataclass

# By Open MPI; by MPICH, Intel MPI and srun --mpi=pmi2; by MVAPICH.
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
# Without a size: by mpiexec -pmi-port, by HPE's PALS and by aprun. Their daemons may be single tasks of srun.
OWN_RANKS = ("PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
SHARED_RANKS = ("PMI_RANK", "PMIX_RANK")  # srun sets these too
ON_NODE = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE")
INTERACTIVE_STEP = "4294967290"  # the number of the step in which salloc starts a shell


@dataclass(frozen=True)
class Launch:
    """`ranks` is the least number that were started. Unless it `is_certain`, a shell may have passed on its own."""

    ranks: int
    is_certain: bool = True


def count_in_environment(*names: str) -> int | None:
    """The first of these variables that holds a positive number, or a list that starts with one."""
    for name in names:
        value = os.environ.get(name, "").split(",")[0].split("(")[0].strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return None


def launch() -> Launch | None:
    """None for a process that runs by itself."""
    if _is_slurm_shell() and os.isatty(0):  # a launcher would have put a pipe there
        return None
    if size := count_in_environment(*SIZES):
        return Launch(size) if size > 1 else None
    tasks = count_in_environment("SLURM_STEP_NUM_TASKS")  # SLURM_NTASKS is set without srun as well
    for name in OWN_RANKS if tasks == 1 else OWN_RANKS + SHARED_RANKS:
        if name in os.environ:
            return Launch(max((count_in_environment(name) or 0) + 1, (tasks or 1) if name in SHARED_RANKS else 1))
    if not tasks or tasks == 1:
        return None
    if count_in_environment("SLURM_PROCID") or count_in_environment("SLURM_TASK_PID") == os.getpid():
        return Launch(tasks)
    return None if _is_slurm_shell() else Launch(tasks, is_certain=False)


def ranks_on_node() -> int:
    is_alone = _is_slurm_shell() and launch() is None
    return 1 if is_alone else count_in_environment(*ON_NODE, "SLURM_STEP_TASKS_PER_NODE") or 1


def _is_slurm_shell() -> bool:
    """Whether salloc or srun --pty has started a shell, of which this is a descendant."""
    return "SLURM_PTY_PORT" in os.environ or os.environ.get("SLURM_STEP_ID") == INTERACTIVE_STEP
