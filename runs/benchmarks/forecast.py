"""What `nrgkit run --dry-run` predicts, beside the CPU time and the peak memory of the real run."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import options, start, table

UNITS = {"s": 1, "min": 60, "h": 3600, "MiB": 2**-10, "GiB": 1}


def predicted(file: Path) -> list[float]:
    """Seconds and GiB."""
    command = [sys.executable, "-m", "nrgkit", "run", file, "--dry-run"]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return [float(number) * UNITS[unit] for number, unit in re.findall(r"(?:time|memory) +about (\S+) (\w+)", text)]


def measured(file: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "nrgkit", "run", str(file), "--output", f"{folder}/result.h5"]
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{file} ended with status {process.returncode}")
    return [usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20]


def row(file: Path) -> list:
    (time, memory), (seconds, peak) = predicted(file), measured(file)
    return [file.stem, seconds, time / seconds, peak, memory / peak]


def main() -> None:
    runs, parser = Path(__file__).parents[1], options(__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="run files; by default those in runs/")
    arguments = parser.parse_args()
    start()
    files = arguments.files or sorted(runs.glob("kondo.toml" if arguments.quick else "*.toml"))
    table(["run file", "CPU s", "time: forecast / real", "peak GiB", "memory: forecast / real"], map(row, files))


if __name__ == "__main__":
    main()
