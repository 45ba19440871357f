"""Two and three orbitals beside NRG Ljubljana: the same chain, as many kept states, and each program's best symmetry.

Each program diagonalizes, builds the full density matrix, and bins the spectra of G[d, d+] and G[q, d+]. These are
compared on the Matsubara axis. Each run has a fresh process, and neither program is charged for its start-up.

NRG Ljubljana must be built with the symmetry types QS and QST. Its input is written here, so it needs no Mathematica:
the impurity alone is its first cluster, and the hybridization its first hopping.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from harness import Timed, afresh, error, options, program, start, table, timed

import nrgkit as nk
from nrgkit.model.generators import Generator, Symmetry
from nrgkit.model.operators import SPINS, commutator
from nrgkit.model.symmetries import detect
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.symmetry import SO3, SU2, U1

BAND, T, LAMBDA = nk.FlatBand(0.2), 1e-3, 8.0
CHAIN = BAND.chain(LAMBDA, 1.0, T)
INDICES = 2 ** np.arange(10) - 1
CASES = {  # the model, and the multiplets that NRG Ljubljana keeps
    "kanamori2": (nk.kanamori(1.0, 0.15, eps=-0.8, bath=BAND), 800),
    "hund2": (nk.hund(0.8, 0.2, 2, eps=-0.7, bath=BAND), 800),
    "kanamori3": (nk.kanamori(1.0, 0.15, 3, eps=-1.0, bath=BAND), 300),
    "hund3": (nk.hund(0.8, 0.2, 3, eps=-1.0, bath=BAND), 300),
}
PARAM = """[param]
symtype={kind}
Lambda={Lambda}
discretization=Z
T={T}
keep={keep}
data_has_rescaled_energies=false
fdm=true
savebins=true
broaden=false
ops=A_d self_d
specd=A_d-A_d self_d-A_d
"""


class Outcome(NamedTuple):
    symmetry: str
    states: int  # the most that any iteration kept
    correlators: list[np.ndarray]


def data_file(model: nk.Model) -> str:
    """Three orbitals are written in the basis of L_z, where orbital 0 has L_z = 1."""
    orbitals = len(model.flavours) // 2
    generators = [
        Generator(U1, "Q", sum(map(nk.n, model.flavours)) - orbitals),
        Generator(SU2, "S", sum(nk.c_dag("up", a) * nk.c("dn", a) for a in range(orbitals))),
    ]
    if orbitals == 3:
        model = model.in_basis(detect(model).basis)
        generators.append(
            Generator(SO3, "T", sum(2**0.5 * nk.c_dag(s, a) * nk.c(s, a + 1) for s in SPINS for a in (0, 1)))
        )
    symmetry, rank = Symmetry(tuple(generators)), (1, 1, 2)[: len(generators)]
    multiplets = symmetry.impurity(model.space)
    levels = {q: np.linalg.eigh(x) for q, x in multiplets.reduce_scalar(model.space.matrix(model.hamiltonian)).items()}
    states = {q: np.einsum("aim,ij->ajm", x, levels[q][1]) for q, x in multiplets.states.items()}
    ground = min(energies[0] for energies, _ in levels.values())

    def label(q: tuple[int, ...]) -> str:
        return " ".join(map(str, (q[0], q[1] + 1, *(x // 2 for x in q[2:]))))

    def reduced(components: list[nk.Operator]) -> list:
        matrices, blocks = np.array([model.space.matrix(x) for x in components]), []
        for q, r in product(states, repeat=2):
            if components and q in symmetry.group.fuse(r, rank):
                cg = symmetry.group.cg(r, rank, q)[:, :, 0]
                block = np.einsum("ai,kab,bjn,nk->ij", states[q][:, :, 0], matrices, states[r], cg, optimize=True)
                blocks.append(f"{label(q)} {label(r)}\n{numbers(block)}")
        return [len(blocks), *blocks]

    creators = [[nk.c_dag(s, a) for s in SPINS] for a in range(orbitals)]
    if orbitals == 3:
        creators = [[nk.c_dag(s, a) for s in SPINS for a in range(3)], [], []]
    last = len(CHAIN.hoppings)  # it reads one coefficient more than it uses
    lines = [f"# symtype {'QST' if orbitals == 3 else 'QS'}", "#!9", f"{orbitals} {last} {len(states)}"]
    lines += [f"{label(q)}\n{len(energies)}\n{numbers(energies - ground)}" for q, (energies, _) in levels.items()]
    for channel, components in enumerate(creators):
        lines += [f"f {channel} 0", *reduced(components)]
    currents = [commutator(x.dag(), model.interaction).dag() for x in creators[0]]
    lines += ["e", ground, "dA_d", *reduced(creators[0]), "dself_d", *reduced(currents), "z"]
    lines += [f"{last}\n{numbers(np.r_[x, 0])}" for x in (CHAIN.hoppings, CHAIN.energies) for _ in range(orbitals)]
    return "\n".join(map(str, lines)) + "\n"


def numbers(array: np.ndarray) -> str:
    return "\n".join(map(repr, array.ravel().tolist()))


def theirs(binary: Path, model: nk.Model, keep: int) -> Timed:
    kind = "QST" if len(model.flavours) == 6 else "QS"
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "param").write_text(PARAM.format(kind=kind, Lambda=LAMBDA, T=T, keep=keep))
        Path(scratch, "data").write_text(data_file(model))
        startup, run = program(binary, "-h", folder=scratch), program(binary, folder=scratch)
        peaks = [np.fromfile(Path(scratch, f"spec_FDM_dens_{x}-A_d.bin")).reshape(-1, 2).T for x in ("A_d", "self_d")]
    z = 1j * np.pi * T * (2 * INDICES + 1)
    correlators = [1 / (z[:, None] - energies) @ weights / peaks[0][1].sum() for energies, weights in peaks]
    counts = np.array(re.findall(r"nrkept=(\d+) nrkeptmult=(\d+) nrall=(\d+)", run.value), int)
    states = counts[counts[:, 0] < counts[:, 2], 1].max()  # the last iteration reports all its states as kept
    return Timed(run.seconds - startup.seconds, Outcome(kind, int(states), correlators))


def ours(name: str, states: int) -> Timed:
    model, d = CASES[name][0], nk.c("up")
    warm_up = nk.solve(
        nk.kanamori(1.0, 0.1, Up=0.5, bath=BAND), 0.3, nz=1, keep=40
    )  # loads the loops of single precision
    warm_up.correlator(d, d.dag()).matsubara(0)

    def job() -> tuple:
        settings = replace(Settings.choose(model, T, Lambda=LAMBDA, nz=1), states=states, headroom=1.0)
        solution = NrgSolver.with_settings(model, T, settings, Workers(threads=1)).solve()
        spectra = [solution.correlator(first, d.dag()) for first in (d, commutator(d, model.interaction))]
        solution.prepare(*spectra)
        return solution, spectra

    # Cut at the first gap beyond the count, as the peer does; by default up to a tenth more are kept for a wider gap.
    with patch("nrgkit.nrg.truncation.WINDOW", 1.0):
        seconds, (solution, spectra) = timed(job)
    kept = max(step.degeneracies[: step.kept].sum() for step in solution.flow())
    return Timed(seconds, Outcome(solution.symmetry, kept, [spectrum.matsubara(INDICES) for spectrum in spectra]))


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("binary", type=Path, help="NRG Ljubljana's program nrg")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    os.environ.update(OMPI_MCA_btl="self", OMPI_MCA_ess_singleton_isolated="1")  # Open MPI: no daemon and no network
    start()

    def rows() -> Iterator[list]:
        for name in arguments.cases:
            model, keep = CASES[name]
            their_seconds, peer = theirs(arguments.binary.resolve(), model, keep // 10 if arguments.quick else keep)
            seconds, own = afresh(ours, name, peer.states)
            sizes = [peer.symmetry, peer.states, their_seconds, own.symmetry, own.states, seconds]
            yield [name, *sizes, their_seconds / seconds, *map(error, own.correlators, peer.correlators)]

    header = ["model", "NRG Ljubljana", "states", "CPU s", "nrgkit", "states", "CPU s", "speed-up"]
    table([*header, "difference in G", "difference in G[q, d+]"], rows())


if __name__ == "__main__":
    main()
