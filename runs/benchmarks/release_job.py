"""One job of releases.py, on whichever nrgkit is first on the path. It uses only names that every release has.

It reads the job as JSON, and prints the CPU seconds, the peak GiB, and the real and imaginary parts of the vertex.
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


def main() -> None:
    job = json.loads(sys.argv[1])
    vertex("anderson", {"U": 0.2}, 0.04, 0.1, {"accuracy": "draft", "nz": 1, "keep": 8}, [0, 0, 0])  # loads the loops
    before = time.process_time()
    values = vertex(**job)
    seconds = time.process_time() - before
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**20
    print(json.dumps([seconds, peak, values.real.tolist(), values.imag.tolist()]))


if __name__ == "__main__":
    main()
