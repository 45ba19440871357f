"""How much of a run is lost when it is killed without warning, in shares of the CPU time of the whole run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import options, start, table

RUNS = Path(__file__).parents[1]
KILLS = 0.45, 0.40  # of the whole run's time, one after the other
# The system sends SIGKILL when the limit on CPU seconds is reached.
LIMITED = "import resource as r; r.setrlimit(r.RLIMIT_CPU, ({0}, {0})); from nrgkit.cli import main; main()"


def cpu_seconds(file: Path, output: Path, limit: int = -1) -> float:
    command = [sys.executable, "-c", LIMITED.format(limit), "run", file, "--output", output, "--no-figures"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode and limit < 0:
        raise SystemExit(f"{file} ended with status {process.returncode}")
    return usage.ru_utime + usage.ru_stime


def row(file: Path) -> list:
    with tempfile.TemporaryDirectory() as folder:
        whole, output = cpu_seconds(file, Path(folder, "whole.h5")), Path(folder, "killed.h5")
        killed = sum(cpu_seconds(file, output, max(1, round(share * whole))) for share in KILLS) / whole
        rest = cpu_seconds(file, output) / whole
    return [file.stem, whole, killed, rest, (killed + rest - 1) / len(KILLS)]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="run files; by default a vertex and a run of two orbitals")
    arguments = parser.parse_args()
    start()
    files = arguments.files or [
        RUNS / f"{name}.toml" for name in (["kondo"] if arguments.quick else ["anderson", "kanamori"])
    ]
    table(["run file", "CPU s", "before the two kills", "after them", "lost by each"], map(row, files))


if __name__ == "__main__":
    main()
