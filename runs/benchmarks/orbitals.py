"""G of two and three orbitals at "normal": CPU time, peak memory and error, also beside an earlier checkout.

Each run is a fresh process. The error is the largest over the flavours and the first Matsubara frequencies, relative to
the largest G. For three Kanamori orbitals it is against cthyb, and otherwise against this checkout at "high".
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import REFERENCE, error, options, table
from releases import THIS, in_turns, run

FLAT = {"function": "green", "gamma": 0.04, "T": 0.01, "indices": list(range(12))}
SEMICIRCLE = FLAT | {"shape": "Semicircle", "gamma": 0.5, "T": 0.02}
CASES = {
    "kanamori2": FLAT | {"kind": "kanamori", "parameters": {"U": 0.2, "J": 0.03}},
    "hund2": SEMICIRCLE | {"kind": "hund", "parameters": {"U": 1.2, "J": 0.4, "orbitals": 2, "eps": -0.9}},
    "split2": SEMICIRCLE | {"kind": "kanamori", "parameters": {"U": 1.5, "J": 0.25, "eps": [-1.0, -0.8]}},
    "kanamori3": SEMICIRCLE | {"kind": "kanamori", "parameters": {"U": 1.5, "J": 0.25, "orbitals": 3, "eps": -1.4}},
    "hund3": SEMICIRCLE | {"kind": "hund", "parameters": {"U": 1.1, "J": 0.35, "eps": -1.3}},
    "split3": SEMICIRCLE
    | {"kind": "kanamori", "parameters": {"U": 1.5, "J": 0.25, "orbitals": 3, "eps": [-1.5, -1.5, -1.2]}},
}
QUICK = {"nz": 1, "keep": 60}


def expected(name: str, is_quick: bool) -> np.ndarray:
    if name == "kanamori3":
        return np.array(json.loads(REFERENCE.with_name("kanamori_three.json").read_text())["G"])[:, :1, 0] @ [1, 1j]
    return run(THIS, CASES[name], QUICK | {"keep": 200} if is_quick else {"accuracy": "high"})[2]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument(
        "--checkout", type=Path, help="the folder that holds an earlier nrgkit/, for the Kanamori cases"
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--turns", type=int, default=1, help="the runs of the earlier checkout")
    arguments = parser.parse_args()

    def rows() -> Iterator[list]:
        for name in arguments.cases:
            reference, settings = expected(name, arguments.quick), QUICK if arguments.quick else {}
            if arguments.checkout and CASES[name]["kind"] == "kanamori":
                both = in_turns(arguments.checkout.resolve(), CASES[name], settings, arguments.turns)
                runs = dict(zip(("earlier", "this"), both))
            else:
                runs = {"this": run(THIS, CASES[name], settings)}
            yield from ([name, label, seconds, peak, error(G, reference)] for label, (seconds, peak, G) in runs.items())

    table(["model", "checkout", "CPU s", "peak GiB", "error"], rows())


if __name__ == "__main__":
    main()
