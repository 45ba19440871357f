"""Recompute the numerical figures of Kugler, Lee and von Delft, Phys. Rev. X 11, 041006, from the run files."""

import argparse
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import both
import cuts
import dots
import keldysh
import lattices
import matsubara
import phonons
import spectra
import two_solvers
from matplotlib.figure import Figure
from PIL import Image
from results import RUNS, Result, computed

from nrgkit.plotting.style import styled

SMALL_BYTES = 100_000
FIGURES = {  # the function that draws, and the run files whose results it takes
    "mahan": (spectra.mahan, ["mahan"]),
    "matsubara_warm": (matsubara.warm, ["anderson"]),
    "matsubara_cold": (matsubara.cold, ["anderson_cold"]),
    "temperature_sweep": (matsubara.temperature_sweep, ["temperature_sweep", "anderson_cold"]),
    "atom_matsubara": (matsubara.atom, ["atom"]),
    "atom_keldysh": (keldysh.atom, ["atom"]),
    "keldysh_weak": (keldysh.weak, ["anderson_weak"]),
    "keldysh_strong": (keldysh.strong, ["anderson_cold"]),
    "keldysh_cuts": (cuts.beside_reference, []),
    "two_solvers": (two_solvers.side_by_side, ["hierarchy"]),
    "spectral_functions": (spectra.spectral_functions, ["anderson_cold", "dmft_metal", "dmft_insulator"]),
    "dmft_metal": (both.metal, ["dmft_metal"]),
    "dmft_insulator": (both.insulator, ["dmft_insulator"]),
    "two_leads": (dots.two_leads, ["two_leads"]),
    "josephson": (dots.josephson, ["josephson"]),
    "holstein": (phonons.holstein, ["holstein"]),
    "square_lattice": (lattices.square_lattice, ["square_lattice"]),
    "superconductor": (lattices.superconductor, ["superconductor"]),
    "paramagnon": (spectra.paramagnon, ["paramagnon"]),
    "headline": (both.headline, ["anderson_cold"]),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python runs/paper", description=__doc__)
    parser.add_argument("--accuracy", choices=["draft", "normal", "high"], help="in place of that of each run file")
    parser.add_argument("--output", type=Path, default=RUNS / "paper" / "output", metavar="DIR", help="for all files")
    parser.add_argument("--only", nargs="+", choices=FIGURES, default=FIGURES, metavar="NAME", help=", ".join(FIGURES))
    parser.add_argument("--gallery", type=Path, metavar="DIR", help="also put small copies of the figures there")
    return parser.parse_args()


def save_small(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=min(110, 1300 / figure.get_figwidth()))
    with Image.open(path) as image:
        full = image.convert("RGB")
    for colours in (192, 128, 96, 64):
        full.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE).save(path, optimize=True)
        if path.stat().st_size < SMALL_BYTES:
            break


def main() -> None:
    arguments = parse_arguments()
    for folder in filter(None, (arguments.output, arguments.gallery)):
        folder.mkdir(parents=True, exist_ok=True)

    @cache
    def result_of(run: str) -> Result:
        result = computed(run, arguments.output, arguments.accuracy)
        print(f"{result.path}: computed in {result.cpu_seconds:.0f} CPU seconds", flush=True)
        return result

    for name in arguments.only:
        draw, runs = FIGURES[name]
        results, path = [result_of(run) for run in runs], arguments.output / f"{name}.png"
        start = time.process_time()
        with styled():
            figure = draw(*results)
            figure.savefig(path)
            if arguments.gallery:
                save_small(figure, arguments.gallery / path.name)
        print(f"{path}: drawn in {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as failure:  # the command has named the cause
        sys.exit(failure.returncode)
