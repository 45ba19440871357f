"""Real-frequency results against references that have no discretization and no broadening.

For each reference: the error, with its estimate in brackets, both in percent of the largest value. "F, thermal" takes
the points at which every leg is within 2.5 T. Seconds and memory are those of the vertex at the reference's 48 points,
from the model on, in a fresh process and without the estimate. A summary of the estimates follows.
"""

import statistics
import sys
import time
from pathlib import Path

import harness

import nrgkit as nk

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from runs.paper.hierarchy import DESIGN, HELD_OUT, Reference

QUANTITIES = "G", "Sigma", "chi", "F"


def measure(name: str, accuracy: str, estimates: bool) -> dict:
    reference, start = Reference(name), time.process_time()
    solution = harness.solve(reference.model, reference.T, accuracy=accuracy)
    vertex_errors = reference.errors("F", reference.found("F", solution))
    row = {"seconds": time.process_time() - start, "GiB": harness.peak_memory()}
    errors = {x: reference.errors(x, reference.found(x, solution)).max() for x in QUANTITIES[:-1]}
    row["errors"] = errors | {"F": vertex_errors.max(), "F, thermal": vertex_errors[reference.is_thermal].max()}
    row["estimates"] = {
        x: nk.estimate_error(solution, lambda s, x=x: reference.found(x, s)) for x in QUANTITIES if estimates
    }
    return row


def cells(name: str, row: dict) -> list:
    parameters = Reference(name).parameters
    errors = [
        f"{100 * error:.2g}" + (f" ({100 * row['estimates'][x]:.2g})" if x in row["estimates"] else "")
        for x, error in row["errors"].items()
    ]
    return [name, *(parameters[x] for x in ("U", "eps", "gamma", "T")), *errors, row["seconds"], row["GiB"]]


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("names", nargs="*", help="of references; by default the held-out ones")
    parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
    parser.add_argument("--no-estimates", action="store_true", help="saves about a third of the time")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*DESIGN, *HELD_OUT}:
        parser.error(f"there is no reference {unknown.pop()}; there are {', '.join(DESIGN + HELD_OUT)}")
    names, accuracy = (DESIGN[:1], "draft") if arguments.quick else (arguments.names or HELD_OUT, arguments.accuracy)
    harness.start()
    rows = []

    def measured(name: str) -> list:
        rows.append(harness.isolated(measure, name, accuracy, not arguments.no_estimates)[0].value)
        return cells(name, rows[-1])

    header = ["reference", "U", "eps", "gamma", "T", *QUANTITIES, "F, thermal", "seconds", "peak GiB"]
    harness.table(header, map(measured, names))
    ratios = {x: [row["estimates"][x] / row["errors"][x] for row in rows] for x in rows[0]["estimates"]}
    harness.table(
        ["quantity", "error under twice the estimate", "median of estimate over error"],
        ([x, f"{sum(r > 0.5 for r in each)} of {len(each)}", statistics.median(each)] for x, each in ratios.items()),
    )


if __name__ == "__main__":
    main()
