"""Two-point spectra beside NRG Ljubljana: the same chain, U(1) x SU(2), and the same number of multiplets.

Each program diagonalizes, builds the full density matrix, measures the double occupancy, and bins the spectra of
G[d, d+] and G[q, d+] with q = n_dn d. These are compared on the Matsubara axis. Each run has a fresh process, and
neither program is charged for its start-up.

An input folder holds the files `param` and `data` of the Anderson model with U = 0.2, eps = -0.1 and gamma = 0.04.
"""

import configparser
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from harness import ANDERSON, Timed, afresh, error, in_turns, options, program, start, table, timed

import nrgkit as nk
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg_solver import NrgSolver

INDICES = 2 ** np.arange(13) - 1  # Matsubara frequencies from pi T to beyond the bandwidth
SPECTRA = "spec_FDM_dens_A_d-A_d.bin", "spec_FDM_dens_self_d-A_d.bin"


class Outcome(NamedTuple):
    sites: int
    multiplets: int  # the most that any iteration kept
    states: int  # likewise
    double_occupancy: float
    correlators: list[np.ndarray]


def parameters(folder: Path) -> dict[str, float]:
    parser = configparser.ConfigParser()
    parser.read_string((folder / "param").read_text())
    return {name: parser.getfloat("param", name) for name in ("Lambda", "Nmax", "T", "keep")}


def theirs(binary: Path, folder: Path) -> Timed:
    given = parameters(folder)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("param", "data"):
            shutil.copyfile(folder / name, Path(scratch, name))
        startup, run = program(binary, "-h", folder=scratch), program(binary, folder=scratch)
        names, values = (line.lstrip("#").split() for line in Path(scratch, "customfdm").read_text().splitlines()[-2:])
        peaks = [np.fromfile(Path(scratch, name)).reshape(-1, 2).T for name in SPECTRA]
    z = 1j * np.pi * given["T"] * (2 * INDICES + 1)
    correlators = [1 / (z[:, None] - energies) @ weights for energies, weights in peaks]
    counts = np.array(re.findall(r"nrkept=(\d+) nrkeptmult=(\d+) nrall=(\d+)", run.value), int)
    kept = counts[counts[:, 0] < counts[:, 2], :2].max(0)  # the last iteration reports all its states as kept
    outcome = Outcome(int(given["Nmax"]) + 1, *kept, float(values[names.index("n_d_ud")]), correlators)
    return Timed(run.seconds - startup.seconds, outcome)


def ours(folder: Path, symmetry: str, **truncation: int | None) -> Timed:
    given = parameters(folder)
    Lambda, T, last = given["Lambda"], given["T"], int(given["Nmax"])
    hoppings = ANDERSON.baths["up", 0].chain(Lambda, 1.0, Lambda ** -(last / 2 + 2)).hoppings
    settings = Settings.choose(ANDERSON, T, Lambda=Lambda, nz=1, keep=int(given["keep"]), symmetry=symmetry)
    settings = replace(settings, chain_end=hoppings[last : last + 2].mean() / T, **truncation)

    def job() -> tuple:
        solution, d = NrgSolver.with_settings(ANDERSON, T, settings, Workers(threads=1)).solve(), nk.c("up")
        spectra = [solution.correlator(first, d.dag()) for first in (d, nk.n("dn") * d)]
        solution.prepare(*spectra)
        return solution, solution.expectation(nk.n("up") * nk.n("dn")), spectra

    # Cut at the first gap beyond the count, as the peer does; by default up to a tenth more are kept for a wider gap.
    with patch("nrgkit.nrg.truncation.WINDOW", 1.0):
        seconds, (solution, double_occupancy, spectra) = timed(job)
    flow, correlators = solution.flow(), [spectrum.matsubara(INDICES) for spectrum in spectra]
    kept = np.max([(step.kept, step.degeneracies[: step.kept].sum()) for step in flow], 0)
    return Timed(seconds, Outcome(len(flow), *kept, double_occupancy, correlators))


def rows(binary: Path, folder: Path, repeats: int) -> Iterator[list]:
    states = int(theirs(binary, folder).value.states)  # this run also warms up
    jobs = {
        "NRG Ljubljana": partial(theirs, binary, folder),
        "nrgkit": partial(afresh, ours, folder, "spin"),
        "nrgkit with charge SU(2), as many states": partial(afresh, ours, folder, "auto", keep=None, states=states),
    }
    results = in_turns(jobs, list(jobs) * repeats)
    their_seconds, peer = results["NRG Ljubljana"]
    for name, (seconds, (*sizes, occupancy, correlators)) in results.items():
        differences = map(error, correlators, peer.correlators)
        yield [folder.name, name, *sizes, seconds, their_seconds / seconds, f"{occupancy:.8f}", *differences]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("binary", type=Path, help="NRG Ljubljana's program nrg")
    parser.add_argument("inputs", type=Path, nargs="+", help="input folders; --quick takes only the smallest")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    folders = sorted(arguments.inputs, key=lambda folder: parameters(folder)["keep"])
    folders, repeats = (folders[:1], 1) if arguments.quick else (folders, arguments.repeats)
    os.environ.update(OMPI_MCA_btl="self", OMPI_MCA_ess_singleton_isolated="1")  # Open MPI: no daemon and no network
    start()
    header = ["input", "program", "sites", "multiplets", "states", "CPU s", "Ljubljana / this", "double occupancy"]
    header += ["difference in G", "difference in G[q, d+]"]
    table(header, (row for folder in folders for row in rows(arguments.binary.resolve(), folder, repeats)))


if __name__ == "__main__":
    main()
