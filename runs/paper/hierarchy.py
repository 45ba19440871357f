"""The real-frequency references in tests/data/reference/real_axis, and nrgkit's errors against them.

They solve the Anderson model on a Lorentzian band by hierarchical equations of motion, with no discretization and no
broadening. The line shape and the presets were chosen on the files `design_*`; those named `held_out_*` took no part.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import nrgkit as nk

FOLDER = Path(__file__).resolve().parents[2] / "tests/data/reference/real_axis"
DESIGN, HELD_OUT = (sorted(path.stem for path in FOLDER.glob(f"{kind}_*.json")) for kind in ("design", "held_out"))
TO_KELDYSH = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
SPIN = (nk.n("up") - nk.n("dn")) / 2
THERMAL = 2.5  # in units of T: the reach of every leg for the quantity "F, thermal"


@dataclass(frozen=True)
class Reference:
    name: str

    @cached_property
    def data(self) -> dict:
        return json.loads((FOLDER / f"{self.name}.json").read_text())

    @property
    def parameters(self) -> dict[str, float]:
        return self.data["model"]

    @property
    def T(self) -> float:
        return self.parameters["T"]

    @property
    def model(self) -> nk.Model:
        p = self.parameters
        x = np.sinh(np.linspace(-4.5, 4.5, 4001))
        return nk.anderson(p["U"], p["eps"], bath=nk.Tabulated(p["W"] * x, p["gamma"] / (1 + x**2)))

    @property
    def points(self) -> np.ndarray:
        """[(omega, nu, nu'), point]"""
        return np.transpose(self.data["points"])

    @property
    def is_thermal(self) -> np.ndarray:
        omega, nu, nu2 = self.points
        return np.abs([nu, nu2, nu + omega, nu2 + omega]).max(0) <= THERMAL * self.T

    def expected(self, quantity: str) -> np.ndarray:
        """G, chi of S_z, Sigma less U/2, or F_updn with its 16 Keldysh components."""
        p, pairs = self.parameters, np.array(self.data[{"Sigma": "G", "F": "F_updn"}.get(quantity, quantity)])
        values = pairs[..., 0] + 1j * pairs[..., 1]
        if quantity == "Sigma":
            w = np.array(self.data["w"])
            return w - p["eps"] - p["U"] / 2 - p["gamma"] * p["W"] / (w + 1j * p["W"]) - 1 / values
        if quantity == "F":
            return np.einsum("pabcd,ia,jb,kc,ld->pijkl", values, *[TO_KELDYSH] * 4, optimize=True)
        return values

    def found(self, quantity: str, solution) -> np.ndarray:
        if quantity == "F":
            return solution.vertex("up", "up", "dn", "dn").keldysh(*self.points)
        w = self.data["w"]
        if quantity == "chi":
            return solution.susceptibility(SPIN).retarded(w)
        if quantity == "G":
            return solution.green().retarded(w)[:, 0, 0]
        return solution.self_energy().retarded(w)[:, 0, 0] - self.parameters["U"] / 2

    def errors(self, quantity: str, found: np.ndarray) -> np.ndarray:
        """At each frequency, over the largest value at all of them."""
        expected = self.expected(quantity)
        return np.abs(found - expected).reshape(len(found), -1).max(1) / np.abs(expected).max()
