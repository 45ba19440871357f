"""The keywords of cthyb's `solve`: which nrgkit follows, which mean nothing without Monte Carlo, and which it lacks."""

import math
from dataclasses import dataclass, fields
from difflib import get_close_matches
from itertools import product
from typing import Any

from nrgkit.errors import InputError, integer, non_negative
from nrgkit.interfaces.triqs import BLOCK_ORDERS
from nrgkit.interfaces.triqs_solver.impurity import polynomial
from nrgkit.interfaces.triqs_solver.structure import Structure
from nrgkit.solution.two_particle import MOST_BOX_POINTS

TWO_PARTICLE = [f"G2_iw{channel}{method}" for channel in ("", "_pp", "_ph") for method in ("", "_nfft")]
NRG = ("accuracy", "Lambda", "nz", "keep", "symmetry", "checkpoint")
ALWAYS = ("measure_G_tau", "measure_g_tau", "perform_post_proc")
LACKING = ("measure_G2_tau", "measure_G2_iwll_pp", "measure_G2_iwll_ph")
MONTE_CARLO = (
    *("n_cycles", "length_cycle", "n_warmup_cycles", "random_seed", "random_name", "max_time", "verbosity"),
    *("partition_method", "quantum_numbers", "loc_n_min", "loc_n_max", "use_trace_estimator", "use_norm_as_weight"),
    *("move_shift", "move_double", "move_global", "move_global_prob", "proposal_prob", "imag_threshold"),
    *("measure_pert_order", "performance_analysis", "measure_O_tau_min_ins", "measure_G2_n_tau", "measure_G2_n_l"),
    *("measure_G2_iwll_nfft_buf_size", "nfft_buf_sizes", "det_init_size", "det_n_operations_before_check"),
    *("det_precision_warning", "det_precision_error", "det_singular_threshold", "perform_tail_fit"),
    *("fit_max_moment", "fit_known_moments", "fit_min_n", "fit_max_n", "fit_min_w", "fit_max_w"),
)


@dataclass(frozen=True)
class Options:
    """The fields are keywords of `solve`, with cthyb's defaults; `broadening`, `noise` and `phonons` are nrgkit's."""

    given: dict[str, Any]
    h_loc0: Any = None
    off_diag_threshold: float = 0.0
    measure_G_l: bool = False
    measure_density_matrix: bool = False
    measure_O_tau: Any = None
    measure_G2_block_order: str = "AABB"
    measure_G2_blocks: Any = ()
    measure_G2_n_bosonic: int = 30
    measure_G2_n_fermionic: int = 30
    broadening: Any = None
    noise: Any = None
    phonons: Any = ()

    @staticmethod
    def of(keywords: dict[str, Any], structure: Structure, beta: float) -> "Options":
        given = {"measure_G_l" if key == "measure_g_l" else key: value for key, value in keywords.items()}
        own = [field.name for field in fields(Options)[1:]]
        known = [*own, *(f"measure_{name}" for name in TWO_PARTICLE), *NRG, *ALWAYS, *LACKING, *MONTE_CARLO]
        for key, value in given.items():
            if key not in known:
                hint = "".join(f"; did you mean {match}?" for match in get_close_matches(key, known, 1))
                raise InputError(f"solve has no keyword {key}{hint}")
            if key in LACKING and value:
                raise InputError(f"{key} is not available: use measure_G2_iw_ph, measure_G2_iw_pp or measure_G2_iw")
        options = Options(given, **{key: given[key] for key in own if key in given})
        options.check(structure)
        if beta == math.inf and (options.two_particle or options.measure_G_l or options.measure_O_tau):
            raise InputError("functions of imaginary time or frequency need a finite beta")
        return options

    @property
    def nrg(self) -> dict[str, Any]:
        return {key: self.given[key] for key in NRG if key in self.given}

    @property
    def ignored(self) -> list[str]:
        return [key for key in self.given if key in MONTE_CARLO]

    @property
    def two_particle(self) -> list[str]:
        return [name for name in TWO_PARTICLE if self.given.get(f"measure_{name}")]

    @property
    def block_order(self) -> str:
        return str(self.measure_G2_block_order).removeprefix("block_order::")

    def block_pairs(self, structure: Structure) -> list[tuple[str, ...]]:
        return sorted(map(tuple, self.measure_G2_blocks)) or list(product(structure.slices, repeat=2))

    def check(self, structure: Structure) -> None:
        non_negative("off_diag_threshold", self.off_diag_threshold)
        if self.block_order not in BLOCK_ORDERS:
            raise InputError(f"measure_G2_block_order must be one of {BLOCK_ORDERS}, not {self.block_order!r}")
        for pair in self.block_pairs(structure):
            if len(pair) != 2 or not set(pair) <= set(structure.slices):
                raise InputError(f"measure_G2_blocks takes pairs of the blocks {list(structure.slices)}, not {pair}")
        if self.measure_O_tau is not None:
            if not isinstance(self.measure_O_tau, tuple | list) or len(self.measure_O_tau) != 2:
                raise InputError("measure_O_tau takes a pair of operators")
            for operator in self.measure_O_tau:
                if any(len(term) % 2 for term, _ in polynomial(operator, structure, "measure_O_tau")):
                    raise InputError("measure_O_tau takes bosonic operators")
        bosonic = 2 * integer("measure_G2_n_bosonic", self.measure_G2_n_bosonic, 1, MOST_BOX_POINTS) - 1
        fermionic = 2 * integer("measure_G2_n_fermionic", self.measure_G2_n_fermionic, 1, MOST_BOX_POINTS)
        for name in self.two_particle:
            if (points := (bosonic if "_p" in name else fermionic) * fermionic**2) > MOST_BOX_POINTS:
                raise InputError(f"{name} would have {points} frequencies, and the limit is {MOST_BOX_POINTS}")
