"""An impurity solver for TRIQS scripts: `from nrgkit.triqs import Solver` in place of cthyb's."""

import math
from typing import Any

import numpy as np

try:
    from h5.formats import register_class
    from triqs.gf import MeshImFreq, MeshImTime, MeshReFreq
    from triqs.utility import mpi
except ModuleNotFoundError as error:
    message = f"nrgkit.triqs needs TRIQS 3 ({error}): install nrgkit into the Python that runs your TRIQS scripts"
    raise ModuleNotFoundError(message, name=error.name) from None

from nrgkit.errors import InputError, integer, positive
from nrgkit.interfaces.triqs_solver import containers, outputs
from nrgkit.interfaces.triqs_solver.hybridization import Input
from nrgkit.interfaces.triqs_solver.impurity import Impurity, Polynomial, levels_and_pairing, phonons_of, polynomial
from nrgkit.interfaces.triqs_solver.options import Options
from nrgkit.interfaces.triqs_solver.results import Results
from nrgkit.interfaces.triqs_solver.structure import Structure
from nrgkit.parallel import Workers
from nrgkit.parallel.progress import log
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.solve import solve

__all__ = ["Solver"]

INPUTS = ("G0_iw", "Delta_iw", "Delta_tau", "G0_w", "Delta_w")
MOST_POINTS = 10**8


class Solver:
    """NRG with the constructor, the attributes and the `solve` of cthyb. Fill one input, and call `solve`.

        G0^-1 = z - h_loc0 - Delta,    G^-1 = G0^-1 - Sigma

    Parameters
    ----------
    beta
        The inverse temperature. With a real `mesh` it may be infinite.
    gf_struct
        The blocks, as pairs (name, size).
    n_iw, n_tau, n_l
        The numbers of positive Matsubara frequencies, of imaginary times and of Legendre coefficients.
    delta_interface
        The input is `Delta_tau` or `Delta_iw`, and `solve` takes the levels as `h_loc0`.
    mesh
        A MeshReFreq for the inputs `G0_w` and `Delta_w` and the results `G_w`, `Sigma_w` and `A_w`; or a MeshImFreq
        in place of `n_iw`.

    Examples
    --------
    >>> from triqs.gf import SemiCircular, inverse, iOmega_n
    >>> from triqs.operators import n
    >>> from nrgkit.triqs import Solver
    >>> S = Solver(beta=10, gf_struct=[("up", 1), ("down", 1)])
    >>> _ = S.G0_iw << inverse(iOmega_n + 1 - 0.25 * SemiCircular(1))
    >>> S.solve(h_int=2 * n("up", 0) * n("down", 0), accuracy="draft")
    >>> round(S.expv["n_d"], 6)
    1.0
    """

    _hdf5_format_ = "nrgkit_Solver"
    average_sign, auto_corr_time, solve_status = 1.0, 0.0, 0
    average_order = math.nan
    perturbation_order = perturbation_order_total = performance_analysis = None

    def __init__(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        *,
        mesh: Any = None,
        Delta_interface: bool = False,  # as cthyb spelled it up to 3.2
    ) -> None:
        is_real = isinstance(mesh, MeshReFreq)
        self.beta = beta if is_real and beta == math.inf else positive("beta", beta)
        if mesh is not None and not is_real:
            containers.check_mesh("the keyword mesh", mesh, MeshImFreq, self.beta)
            n_iw = mesh.last_index() + 1
        self.n_iw, self.n_tau = integer("n_iw", n_iw, 4, MOST_POINTS), integer("n_tau", n_tau, 2, MOST_POINTS)
        self.n_l, self.delta_interface = integer("n_l", n_l, 1, MOST_POINTS), bool(delta_interface or Delta_interface)
        self.gf_struct = list(Structure.of(gf_struct).blocks)
        vars(self).update(dict.fromkeys((*INPUTS, "G_iw", "Sigma_iw", *outputs.OUTPUTS)))
        self.last_solve_parameters: dict[str, Any] | None = None
        self._results: Results | None = None
        self._has_noticed = False
        meshes = dict.fromkeys(("G0_w", "Delta_w", "G_w", "Sigma_w", "A_w"), mesh) if is_real else {}
        if self.beta < math.inf:
            meshes |= dict.fromkeys(("G0_iw", "Delta_iw", "G_iw", "Sigma_iw"), MeshImFreq(beta, "Fermion", self.n_iw))
            meshes["Delta_tau"] = MeshImTime(beta, "Fermion", self.n_tau)
        vars(self).update({name: containers.block_gf(x, self._structure) for name, x in meshes.items()})

    def solve(self, h_int: Any, accuracy: str = "normal", **keywords: Any) -> None:
        """Solve the impurity, and fill the results. Under MPI all ranks call this, and all get them.

        Parameters
        ----------
        h_int
            The interaction, as an operator of TRIQS. It may hold pairing terms.
        accuracy
            "draft", "normal" or "high".
        keywords
            cthyb's, of which those for Monte Carlo are ignored; `Lambda`, `nz`, `keep`, `symmetry` and `checkpoint`
            as in `nrgkit.solve`; the `broadening` of real frequencies; and the `noise` of Delta, as in `fit_bath`.
            Each (omega0, levels, coupling) in the list `phonons` adds omega0 b+ b + coupling (b + b+) to `h_int`.
        """
        structure, workers = self._structure, Workers(mpi.world if mpi.size > 1 else None)
        options = Options.of({"accuracy": accuracy, **keywords}, structure, self.beta)
        interaction, given = polynomial(h_int, structure, "h_int"), self._input()
        (h_loc0, pairing), phonons = self._levels(given, options), phonons_of(options.phonons, structure)
        if options.ignored and not self._has_noticed:
            self._has_noticed = True
            workers.on_root(
                lambda: log.warning("nrgkit uses no Monte Carlo, and ignores %s", ", ".join(options.ignored))
            )
        fit = workers.on_root(lambda: given.fit(options.noise))  # so that the ranks agree to the last bit
        levels = np.real_if_close(fit.constant + h_loc0)
        levels = np.where((np.abs(levels) >= options.off_diag_threshold) | np.eye(len(levels), dtype=bool), levels, 0)
        impurity = Impurity.of(structure, interaction + pairing, levels, fit.bath, phonons)
        results = Results(impurity, solve(impurity.model, 1 / self.beta, comm=workers.comm, **options.nrg))

        found: dict[str, Any] = dict.fromkeys(outputs.OUTPUTS) | {"misfit": fit.misfit}
        found |= outputs.static(results, options, h_int + containers.operator(pairing, structure))
        if real := [x for x in map(vars(self).get, (given.name, "G_w")) if x and isinstance(x.mesh, MeshReFreq)]:
            found |= outputs.real_axis(results, options, real[0].mesh)
        if self.beta < math.inf:
            found |= outputs.imaginary_axis(results, options, self.beta, self.n_iw, self.n_tau, self.n_l)
            found |= outputs.two_particle(results, options, self.beta)
            # As in cthyb, a name that a script has bound to G_iw follows it, and one bound to Sigma_iw does not.
            vars(self)["G_iw"] << found["G_iw_raw"]
            found["Sigma_iw"] = found["Sigma_iw_raw"].copy()
            if not self.delta_interface:
                found["Delta_tau"] = outputs.hybridization_in_time(results, found["G_tau"].mesh)
        vars(self).update(found, _results=results, last_solve_parameters={"h_int": h_int, **options.given})

    @property
    def solution(self) -> NrgSolution:
        """nrgkit's own solution of the last `solve`, with all its correlators."""
        return self._solved.solution

    def expectation(self, operator: Any) -> float | complex:
        """The thermal mean of an operator of TRIQS."""
        return self.solution.expectation(self._solved.impurity.operator(polynomial(operator, self._structure, "it")))

    @property
    def constr_parameters(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")}

    last_constr_parameters = constr_parameters

    @property
    def solve_parameters(self) -> dict[str, Any] | None:
        return self.last_solve_parameters

    def __getstate__(self) -> dict[str, Any]:
        """For pickles and `mpi.bcast`, which can take neither a communicator nor an AtomDiag."""
        return vars(self) | {"_results": None, "h_loc_diagonalization": None}

    def __reduce_to_dict__(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return containers.storable(public)

    @classmethod
    def __factory_from_dict__(cls, name: str, values: dict[str, Any]) -> "Solver":
        solver = cls(1.0, values["gf_struct"], 4, 2)
        vars(solver).update(dict.fromkeys((*INPUTS, "G_iw", "Sigma_iw")) | values)
        return solver

    @property
    def _structure(self) -> Structure:
        return Structure.of(self.gf_struct)

    @property
    def _solved(self) -> Results:
        if self._results is None:
            raise InputError("call solve first; an archive keeps the attributes of a solver, but not its solution")
        return self._results

    def _input(self) -> Input:
        """Without `delta_interface`, Delta_tau is a result."""
        names = [name for name in INPUTS if (name[0] == "D" if self.delta_interface else name != "Delta_tau")]
        filled = [name for name in names if containers.is_filled(vars(self)[name])]
        if len(filled) > 1:
            raise InputError(f"both {filled[0]} and {filled[1]} are filled: call zero() on the one that is not meant")
        if not filled and (not self.delta_interface or containers.is_filled(vars(self)["G0_iw"])):
            raise InputError(f"fill one of {', '.join(names)} first; delta_interface chooses between G0 and Delta_tau")
        name = filled[0] if filled else "Delta_iw" if self.beta < math.inf else "Delta_w"  # of an atom
        return containers.read_input(name, vars(self)[name], self._structure, self.beta, self.n_iw)

    def _levels(self, given: Input, options: Options) -> tuple[np.ndarray, Polynomial]:
        """Those that the input leaves out, and the pairing terms of h_loc0. No G0 holds these, so Sigma must."""
        if options.h_loc0 is None and self.delta_interface:
            raise InputError("with delta_interface, solve needs the levels as h_loc0")
        if options.h_loc0 is not None and given.is_weiss_field and mpi.is_master_node():
            log.warning("h_loc0 is ignored, as in cthyb: %s holds the levels", given.name)
        h_loc0 = 0 if options.h_loc0 is None or given.is_weiss_field else options.h_loc0
        return levels_and_pairing(polynomial(h_loc0, self._structure, "h_loc0"), len(self._structure.modes))


register_class(Solver)
