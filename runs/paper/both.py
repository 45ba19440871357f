"""The two formalisms side by side: the metal and the insulator of DMFT, and the picture of the README."""

import planes
from matplotlib.figure import Figure
from matsubara import ANDERSON
from planes import PARTS, SPINS
from results import Result


def metal(result: Result) -> Figure:
    return _hubbard(result, "Metal", reach=0.8, decades=(0, 7))


def insulator(result: Result) -> Figure:
    return _hubbard(result, "Insulator", reach=3.0, decades=(6, 6))


def _hubbard(result: Result, phase: str, reach: float, decades: tuple[int, int]) -> Figure:
    title = rf"{phase} on the Bethe lattice, $U = 2.6\,D$, $T = 10^{{-4}} D$: $(F - F_0) / U$ at $\omega = 0$"
    figure, rows = planes.grid(2, 3, title)
    for (first, *others), (component, spins) in zip(rows, SPINS.items()):
        nu, F = planes.sampled_matsubara(result, component, reach)
        values = (F - planes.bare(result.U, component)) / result.U
        planes.draw(first, nu, values, f"Matsubara, ${spins}$", decades=decades[0])
        nu, F = planes.stored_keldysh(result, component)
        for axes, (name, part) in zip(others, PARTS.items()):
            planes.draw(axes, nu, part(F[0]), f"Keldysh 1222, {name}, ${spins}$", decades=decades[1])
    return figure


def headline(result: Result) -> Figure:
    title = ANDERSON + rf", $T = 10^{{-4}} D$: the vertex $(F - F_0)_{{{SPINS['updn']}}} / U$ at $\omega = 0$"
    figure, ((first, *others),) = planes.grid(1, 3, title)
    nu, F = planes.stored_keldysh(result, "updn")
    for axes, (name, part) in zip(others, PARTS.items()):
        planes.draw(axes, nu, part(F[0]), f"Keldysh, retarded: {name}")
    nu, F = planes.sampled_matsubara(result, "updn", reach=nu.max())
    planes.draw(first, nu, F / result.U - 1, "Matsubara")
    return figure
