"""The Matsubara vertex beside a plain single-model script of the same method, at equal Lambda and nz.

Both times cover the diagonalization, the PSFs and the kernels at the reference's frequencies, and no imports. The
script runs at its defaults, Lambda = 4 and nz = 2, and prints "cpu_seconds SECONDS error ERROR".
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import REFERENCE, Timed, in_turns, isolated, options, program, start, table, timed, vertex_error

SYMMETRIES = {"nrgkit, spin and charge SU(2)": "auto", 'nrgkit, symmetry = "spin"': "spin"}


def baseline(script: Path, quick: bool) -> Timed:
    output = program(sys.executable, script, "--reference", REFERENCE, *["--keep=12", "--spacing=1.5"] * quick).value
    return Timed(*map(float, output.split()[-3::2]))


def compilation() -> float:
    """CPU seconds that a first run takes beyond a second one."""
    with tempfile.TemporaryDirectory() as cache:
        command = "env", f"NUMBA_CACHE_DIR={cache}", sys.executable, "-c", "import harness; harness.warm_up()"
        first, second = (program(*command, folder=os.path.dirname(__file__)).seconds for _ in range(2))
    return first - second


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("script", type=Path, help="the baseline's vertex.py")
    parser.add_argument("--repeats", type=int, default=1, help="runs of the baseline, each between runs of ours")
    arguments = parser.parse_args()
    start()
    ours = partial(vertex_error, accuracy="draft", Lambda=4.0, nz=2)
    jobs = {name: partial(timed, partial(ours, symmetry=symmetry)) for name, symmetry in SYMMETRIES.items()}
    jobs["baseline"] = partial(baseline, arguments.script, arguments.quick)
    between = list(SYMMETRIES) * (1 if arguments.quick else 3)
    results = in_turns(jobs, between + ["baseline", *between] * arguments.repeats)
    slow = results["baseline"]
    table(
        ["program", "CPU s", "baseline / this", "error", "error no larger"],
        ([name, x.seconds, slow.seconds / x.seconds, x.value, x.value <= slow.value] for name, x in results.items()),
    )
    accuracy = "draft" if arguments.quick else "normal"
    run, memory = isolated(vertex_error, accuracy=accuracy)
    table(["preset", "CPU s", "error", "peak GiB"], [[accuracy, *run, memory]])
    if not arguments.quick:
        print(f"Compilation, once after installing: {compilation():.1f} CPU seconds.")


if __name__ == "__main__":
    main()
