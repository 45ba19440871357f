"""How narrow a broadening the discrete peaks of an NRG run can bear."""

from nrgkit.kernels.broadening import Broadening, LogGaussian
from nrgkit.nrg.iteration import Problem


def natural_broadening(problem: Problem, points: int) -> Broadening:
    return LogGaussian(0.4, problem.T / 2)


def check_broadening(problem: Problem, broadening: Broadening, points: int) -> None:
    pass
