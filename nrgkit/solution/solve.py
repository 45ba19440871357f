"""`solve`, whose signature and docstring also declare the section [nrg] of a run file."""

import os
from typing import Any

from nrgkit.model.model import Model
from nrgkit.nrg.settings import Accuracy, Symmetries
from nrgkit.parallel import Workers
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.solver import checked_model


def solve(
    model: Model,
    T: float,
    *,
    accuracy: Accuracy = "normal",
    Lambda: float | None = None,
    nz: int | None = None,
    keep: int | None = None,
    symmetry: Symmetries = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    comm: Any = None,
) -> NrgSolution:
    """Solve a model by NRG. Correlators are computed when they are first evaluated, and share their work.

    Parameters
    ----------
    model
        The impurity with its baths.
    T
        Temperature; 0 is allowed where no Matsubara result is asked for.
    accuracy
        A preset for all numerical settings that are not given.
    Lambda
        Discretization parameter; by default that of the preset.
    nz
        Number of shifted discretizations that are averaged; by default that of the preset.
    keep
        Multiplets kept in each shell; by default as many as the preset asks for.
    symmetry
        "spin" demands total spin as the only non-abelian symmetry, and "abelian" uses none.
    checkpoint
        A folder for finished work, of this call and of all that its solution computes. After a kill, the same
        program continues from there. Delete it when you have saved your results.
    comm
        An mpi4py communicator. All its ranks must make the same calls, and get the same results.

    Examples
    --------
    >>> solution = nk.solve(nk.anderson(U=0.2, bath=nk.FlatBand(0.04)), T=0.01, accuracy="draft")
    >>> round(solution.expectation(nk.n("up") * nk.n("dn")), 2)
    0.13
    """
    options = {"accuracy": accuracy, "Lambda": Lambda, "nz": nz, "keep": keep, "symmetry": symmetry}
    return NrgSolver.of(checked_model(model, "solve"), T, Workers(comm).saving_to(checkpoint), **options).solve()
