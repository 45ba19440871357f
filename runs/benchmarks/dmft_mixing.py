"""Iterations and CPU time until DMFT has converged, for Anderson mixing beside linear mixing."""

import argparse
import time

import nrgkit as nk

CASES = {
    "metal, U = 2.6, T = 1e-4": {"model": nk.anderson(2.6), "T": 1e-4},
    "insulator, U = 2.6, T = 1e-4": {"model": nk.anderson(2.6), "T": 1e-4, "start": "insulator"},
    "metal, U = 2, T = 0.02": {"model": nk.anderson(2.0), "T": 0.02},
    "density 0.8, U = 3, T = 0.01": {"model": nk.anderson(3.0), "T": 0.01, "density": 0.8},
}
MIXINGS = {"Anderson": "anderson", "linear, weight 1": 1.0, "linear, weight 0.5": 0.5}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--cases", default=len(CASES), type=int, help="run only the first so many")
arguments = parser.parse_args()

nk.solve_dmft(nk.anderson(1.0), 0.1, accuracy="draft")  # loads the compiled loops, outside the timing
print(f"| case | {' | '.join(MIXINGS)} |\n|{' --- |' * (1 + len(MIXINGS))}")
for name, case in list(CASES.items())[: arguments.cases]:
    cells = []
    for mixing in MIXINGS.values():
        start = time.process_time()
        result = nk.solve_dmft(**case, mixing=mixing, max_iterations=300, accuracy=arguments.accuracy)
        count = f"{len(result.history)} iterations" if result.converged else "not converged"
        cells.append(f"{count}, {time.process_time() - start:.1f} s")
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
