"""One job of releases.py or orbitals.py, on the first nrgkit on the path. It uses only names that all releases have.

It reads the job as JSON, and prints the CPU seconds, the peak GiB, and the real and imaginary parts of the result.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import nrgkit as nk


def vertex(kind: str, parameters: dict, gamma: float, T: float, settings: dict, indices: list) -> np.ndarray:
    """Between an up electron in the first orbital and a down electron in the last."""
    model = getattr(nk, kind)(**parameters, bath=nk.FlatBand(gamma))
    down = "dn", model.flavours[-1].orbital
    return nk.solve(model, T, **settings).vertex("up", "up", down, down).matsubara(*np.array(indices))


def green(
    kind: str, parameters: dict, gamma: float, T: float, settings: dict, indices: list, shape: str = "FlatBand"
) -> np.ndarray:
    """[index, flavour]."""
    model = getattr(nk, kind)(**parameters, bath=getattr(nk, shape)(gamma))
    return np.einsum("naa->na", nk.solve(model, T, **settings).green().matsubara(indices))


def main() -> None:
    job = json.loads(sys.argv[1])
    vertex("anderson", {"U": 0.2}, 0.04, 0.1, {"accuracy": "draft", "nz": 1, "keep": 8}, [0, 0, 0])  # loads the loops
    function = green if job.pop("function", None) == "green" else vertex
    if function is green:  # several orbitals have loops of their own, for single precision
        green("kanamori", {"U": 0.2, "J": 0.03, "Up": 0.1}, 0.04, 0.1, {"nz": 1, "keep": 8}, [0])
    before = time.process_time()
    values = function(**job)
    seconds = time.process_time() - before
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**20
    print(json.dumps([seconds, peak, values.real.tolist(), values.imag.tolist()]))


if __name__ == "__main__":
    main()
