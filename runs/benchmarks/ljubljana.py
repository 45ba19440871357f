"""Two-point spectra beside NRG Ljubljana: the same Lambda, z, number of sites, symmetry and number of multiplets.

Each program diagonalizes, builds the full density matrix, measures the double occupancy, and bins the spectra of
G[d, d+] and, if the input asks for it, G[q, d+] with q = n_dn d. These are compared on the Matsubara axis. Each run has
a fresh process, and neither program is charged for its start-up.

An input folder holds the files `param` and `data` of one orbital on a flat band with D = 1, for z = 1. `param` sets
Lambda, Nmax, T and keep; fdm, fdmexpv and savebins; specd=A_d-A_d, which may be followed by self_d-A_d; and ops, with
n_d_ud or with n_d and n_d^2. It also tells this benchmark which model `data` holds:

    U, Gamma, delta     the level is at delta - U/2; by default 0.2, 0.04 and 0
    g, omega, Nph       a phonon with at most Nph quanta, coupled to n - 1
    bcsgap              the gap of a superconducting band

With a gap the two programs discretize differently, and nrgkit chooses the length of its chain: set Nmax to one less
than the sites that it reports.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from harness import Timed, afresh, error, in_turns, options, program, start, table, timed

import nrgkit as nk
from nrgkit.model.symmetries import detect
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg_solver import NrgSolver

INDICES = 2 ** np.arange(13) - 1  # Matsubara frequencies from pi T to beyond the bandwidth
OPERATORS = {"A_d-A_d": nk.c("up"), "self_d-A_d": nk.n("dn") * nk.c("up")}  # the first of each spectrum
DEFAULTS = {"U": 0.2, "Gamma": 0.04, "delta": 0.0, "bcsgap": 0.0}
FURTHER_NUMBERS = "Lambda", "Nmax", "T", "keep", "g", "omega", "Nph"


class Outcome(NamedTuple):
    sites: int
    multiplets: int  # the most that any iteration kept
    states: int  # likewise
    double_occupancy: float
    correlators: list[np.ndarray]


def parameters(folder: Path) -> dict[str, Any]:
    """The numbers of all sections, and the list `specd`."""
    entries = dict(re.findall(r"^(\w+)=(.*)$", (folder / "param").read_text(), re.MULTILINE))
    numbers = {name: float(entries[name]) for name in entries.keys() & {*DEFAULTS, *FURTHER_NUMBERS}}
    return DEFAULTS | numbers | {"specd": entries["specd"].split()}


def model_of(given: dict[str, Any]) -> nk.Model:
    U, band = given["U"], nk.FlatBand(given["Gamma"])
    eps = given["delta"] - U / 2
    if "Nph" in given:
        site = nk.holstein(U, given["g"], given["omega"], int(given["Nph"]) + 1, eps)
    else:
        site = nk.anderson(U, eps)
    return nk.Model(site.hamiltonian, [nk.Lead(band, gap=given["bcsgap"])] if given["bcsgap"] else band)


def theirs(binary: Path, folder: Path) -> Timed:
    given = parameters(folder)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("param", "data"):
            shutil.copyfile(folder / name, Path(scratch, name))
        startup, run = program(binary, "-h", folder=scratch), program(binary, folder=scratch)
        names, values = (line.lstrip("#").split() for line in Path(scratch, "customfdm").read_text().splitlines()[-2:])
        peaks = [np.fromfile(Path(scratch, f"spec_FDM_dens_{x}.bin")).reshape(-1, 2).T for x in given["specd"]]
    z = 1j * np.pi * given["T"] * (2 * INDICES + 1)
    correlators = [1 / (z[:, None] - energies) @ weights for energies, weights in peaks]
    counts = np.array(re.findall(r"nrkept=(\d+) nrkeptmult=(\d+) nrall=(\d+)", run.value), int)
    kept = counts[counts[:, 0] < counts[:, 2], :2].max(0)  # the last iteration reports all its states as kept
    means = dict(zip(names, map(float, values)))
    double_occupancy = means["n_d_ud"] if "n_d_ud" in means else (means["n_d^2"] - means["n_d"]) / 2
    outcome = Outcome(int(given["Nmax"]) + 1, *kept, double_occupancy, correlators)
    return Timed(run.seconds - startup.seconds, outcome)


def ours(folder: Path, symmetry: str, **truncation: int | None) -> Timed:
    given = parameters(folder)
    model, Lambda, T, last = model_of(given), given["Lambda"], given["T"], int(given["Nmax"])
    settings = Settings.choose(model, T, Lambda=Lambda, nz=1, keep=int(given["keep"]), symmetry=symmetry)
    settings = replace(settings, **truncation)
    if not given["bcsgap"]:
        hoppings = model.baths["up", 0].chain(Lambda, 1.0, Lambda ** -(last / 2 + 2)).hoppings
        settings = replace(settings, chain_end=hoppings[last : last + 2].mean() / T)

    def job() -> tuple:
        solution = NrgSolver.with_settings(model, T, settings, Workers(threads=1)).solve()
        spectra = [solution.correlator(OPERATORS[name], nk.c_dag("up")) for name in given["specd"]]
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
    }
    model = model_of(parameters(folder))
    if detect(model).group != detect(model, "spin").group:
        jobs["nrgkit with all symmetries, as many states"] = partial(
            afresh, ours, folder, "auto", keep=None, states=states
        )
    results = in_turns(jobs, list(jobs) * repeats)
    their_seconds, peer = results["NRG Ljubljana"]
    for name, (seconds, (*sizes, occupancy, correlators)) in results.items():
        differences = [*map(error, correlators, peer.correlators), ""][: len(OPERATORS)]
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
