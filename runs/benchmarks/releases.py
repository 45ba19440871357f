"""Matsubara vertices beside those of an earlier checkout of nrgkit: CPU time, peak memory and error.

Each run is a fresh process, and this checkout runs before and after each of the earlier one. Times are medians, and
cover the diagonalization, the PSFs and the kernels. The errors are against exact diagonalization on fitted levels. For
the doped Anderson model they are against this checkout at "high", and for two cold orbitals at "normal".
"""

import json
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
from harness import REFERENCE, error, options, program, reference, table

THIS = Path(__file__).resolve().parents[2]
ONE = {"kind": "anderson", "gamma": 0.04, "T": 0.01, "indices": reference()[0].tolist()}
HALF, DOPED = ONE | {"parameters": {"U": 0.2}}, ONE | {"parameters": {"U": 0.2, "eps": -0.06}}
FITTED = np.array(json.loads(REFERENCE.with_name("kanamori_fitted.json").read_text())["F"]["between"])
TWO = {"kind": "kanamori", "parameters": {"U": 1.0, "J": 0.15, "eps": -0.9}, "gamma": 0.15, "T": 0.1}
TWO["indices"] = FITTED[:, :3].astype(int).T.tolist()
COLD = ONE | {"kind": "kanamori", "parameters": {"U": 0.2, "J": 0.03}}
CASES = {
    "half": (HALF, {"accuracy": "normal"}),
    "doped": (DOPED, {"accuracy": "normal"}),
    "half-draft": (HALF, {"accuracy": "draft"}),
    "doped-draft": (DOPED, {"accuracy": "draft"}),
    "two-orbitals": (TWO, {"accuracy": "draft"}),
    "two-cold": (COLD, {"accuracy": "draft"}),
}
QUICK = {"accuracy": "draft", "nz": 1, "keep": 20}


def run(checkout: Path, job: dict, settings: dict) -> tuple[float, float, np.ndarray]:
    """The CPU seconds, the peak GiB and the vertex."""
    environment = f"PYTHONPATH={checkout}", "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "PYTHONWARNINGS=ignore"
    script, argument = Path(__file__).with_name("release_job.py"), json.dumps(job | {"settings": settings})
    seconds, peak, real, imaginary = json.loads(program("env", *environment, sys.executable, script, argument).value)
    return seconds, peak, np.array(real) + 1j * np.array(imaginary)


def in_turns(earlier: Path, job: dict, settings: dict, turns: int) -> list[tuple[float, float, np.ndarray]]:
    """As `run`, for the earlier checkout and for this one."""
    runs = [run(checkout, job, settings) for checkout in (THIS, *[earlier, THIS] * turns)]
    return [(median(x[0] for x in own), *own[-1][1:]) for own in (runs[1::2], runs[::2])]


@cache
def converged(is_cold: bool, is_quick: bool, nz: int | None) -> np.ndarray:
    job, accuracy = (COLD, "normal") if is_cold else (DOPED, "high")
    return run(THIS, job, QUICK | {"keep": 40} if is_quick else {"accuracy": accuracy, "nz": nz})[2]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("checkout", type=Path, help="the folder that holds the earlier nrgkit/")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--nz", type=int, help="for both, in place of the preset's")
    parser.add_argument("--keep", type=int, help="the same for the kept multiplets")
    parser.add_argument("--turns", type=int, default=1, help="the runs of the earlier checkout")
    arguments = parser.parse_args()
    if not (arguments.checkout / "nrgkit").is_dir():
        parser.error(f"{arguments.checkout} holds no folder nrgkit")

    def rows() -> Iterator[list]:
        for name in arguments.cases:
            job, settings = CASES[name]
            settings = QUICK if arguments.quick else settings | {"nz": arguments.nz, "keep": arguments.keep}
            earlier, now = in_turns(arguments.checkout.resolve(), job, settings, arguments.turns)
            expected = FITTED[:, 3:] @ [1, 1j] if job is TWO else reference()[1]
            expected = converged(job is COLD, arguments.quick, arguments.nz) if job in (DOPED, COLD) else expected
            errors = (error(x[2], expected) for x in (earlier, now))
            yield [name, earlier[0], now[0], earlier[0] / now[0], earlier[1], now[1], *errors]

    table(["case", "earlier s", "CPU s", "speed-up", "earlier GiB", "peak GiB", "earlier error", "error"], rows())


if __name__ == "__main__":
    main()
