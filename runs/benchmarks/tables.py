"""The time to read a bath from a text table, against its rows. Each length is ten times the one before.

Each reading is the first work of a fresh process, as in a run; after other work only the short tables would find their
memory ready. Times are means, since a median would drop a slow spell of the machine from the short readings alone.
"""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import Timed, in_new_process, in_turns, options, table, timed

from nrgkit.interfaces.baths import read_bath


def semicircle(folder: str, rows: int) -> Path:
    path, omega = Path(folder) / f"{rows}.dat", np.linspace(-1, 1, rows)
    np.savetxt(path, np.transpose([omega, np.sqrt(1 - omega**2)]), header="omega gamma")
    return path


def reading(path: Path) -> Timed:
    seconds, bath = timed(partial(read_bath, path))
    return Timed(seconds, bath.weight)


def main() -> None:
    quick = options(__doc__).parse_args().quick
    lengths, repeats = ([100, 1000], 1) if quick else ([1000, 10_000, 100_000, 1_000_000], 40)
    with tempfile.TemporaryDirectory() as folder:
        jobs = {rows: partial(in_new_process, reading, semicircle(folder, rows)) for rows in lengths}
        runs = in_turns(jobs, lengths * repeats, statistics.mean)
    growth = ["", *(runs[rows].seconds / runs[rows // 10].seconds for rows in lengths[1:])]
    table(
        ["rows", "CPU s", "times the row before", "error of the weight"],
        ([rows, run.seconds, factor, abs(2 * run.value - 1)] for (rows, run), factor in zip(runs.items(), growth)),
    )


if __name__ == "__main__":
    main()
