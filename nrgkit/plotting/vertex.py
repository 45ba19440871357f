"""Planes of the vertex over nu and nu', with the bare vertex subtracted, and of its estimated error."""

from collections.abc import Iterator

import h5py
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrgkit.plotting.parts import (
    ERROR_LABEL,
    NOISE,
    PLANE,
    error_percent,
    error_plane,
    flavour_labels,
    plane,
    run_of,
    spread,
    title,
    visible_parts,
)
from nrgkit.plotting.style import panels

MOST_COLUMNS, MOST_ROWS = 4, 4
MOST_KELDYSH_COMPONENTS, MOST_TRANSFERS = 4, 3
KELDYSH_INDICES = ("1222", "1122", "1112", "1111")  # the first is fully retarded

Row = tuple[str, np.ndarray, bool]  # the label, the planes, and whether they are errors


def matsubara(group: h5py.Group) -> dict[str, Figure]:
    """Rows for each component and its error, and a column for each m. Further rows go on further pages."""
    m, nu = group["m"][()], (2 * group["n"][()] + 1) * np.pi * run_of(group)["settings/T"][()]
    columns = spread(len(m), MOST_COLUMNS)
    components = [list(_matsubara_rows(group, dataset, columns)) for dataset in _components(group).values()]
    floor = NOISE * max(np.abs(part).max() for rows in components for _, part, is_error in rows if not is_error)
    pages = {}
    for page, shown in enumerate(_pages(components, MOST_ROWS if len(columns) > 1 else 2 * MOST_COLUMNS), start=1):
        figure, axes = panels(len(shown), len(columns), PLANE, share=True) if len(columns) > 1 else _block(len(shown))
        planes = (
            (label, m[i], values, is_error) for label, part, is_error in shown for i, values in zip(columns, part)
        )
        for panel, (label, index, values, is_error) in zip(axes.flat, planes):
            if is_error:
                error_plane(panel, nu, nu, values)
            else:
                plane(panel, nu, nu, values, floor)
            panel.set_title(label if is_error else rf"{label}, $\omega = {2 * index}" + (r"\pi T$" if index else "$"))
        pages[str(page) if page > 1 else ""] = _finished(figure, axes, title(group))
    return pages


def _matsubara_rows(group: h5py.Group, dataset: h5py.Dataset, columns: list[int]) -> Iterator[Row]:
    for name, part in visible_parts(dataset[columns] - dataset.attrs["bare"]).items():
        yield f"{name} {_label(group, dataset)}", part, False
    if (errors := error_percent(dataset)) is not None:
        yield ERROR_LABEL, errors[columns], True


def _pages(components: list[list[Row]], most: int) -> list[list[Row]]:
    """An error stays on the page of its component."""
    pages: list[list[Row]] = [[]]
    for rows in components:
        if len(pages[-1]) + len(rows) > most:
            pages.append([])
        pages[-1] += rows
    return pages


def keldysh(group: h5py.Group) -> dict[str, Figure]:
    """For each component and omega, Re and Im at one Keldysh index for each number of 2s, unless they vanish.

    The last panel is the largest error of all 16 indices.
    """
    omega, nu = group["omega"][()], group["nu"][()]
    figures = {}
    for name, dataset in list(_components(group).items())[:MOST_KELDYSH_COMPONENTS]:
        errors = error_percent(dataset)
        for i in spread(len(omega), MOST_TRANSFERS):
            planes = list(_keldysh_planes(dataset[i], dataset.attrs["bare"]))
            figure, axes = _block(len(planes) + (errors is not None))
            for panel, (label, values) in zip(axes.flat, planes):
                plane(panel, nu, nu, values)
                panel.set_title(label)
            if errors is not None:
                error_plane(panel := axes.flat[len(planes)], nu, nu, errors[i])
                panel.set_title(ERROR_LABEL)
            heading = rf"{_label(group, dataset)} at $\omega$ = {omega[i]:g}.  {title(group)}"
            figures[f"{name}_{i}" if len(omega) > 1 else name] = _finished(figure, axes, heading)
    return figures


def _block(count: int) -> tuple[Figure, np.ndarray]:
    """So many planes in as few rows as they fit."""
    rows = -(-count // MOST_COLUMNS)
    figure, axes = panels(rows, -(-count // rows), PLANE if count > 1 else (1.5 * PLANE[0], 1.3 * PLANE[1]), share=True)
    for panel in axes.flat[count:]:
        panel.set_visible(False)
    return figure, axes


def _keldysh_planes(box: np.ndarray, bare: complex) -> Iterator[tuple[str, np.ndarray]]:
    for indices in KELDYSH_INDICES:
        k = [int(index) - 1 for index in indices]
        for part, values in visible_parts(box[..., k[0], k[1], k[2], k[3]] - bare / 2 * (sum(k) % 2)).items():
            yield f"{part}, $k$ = {indices}" + " (retarded)" * (sum(k) == 3), values


def _components(group: h5py.Group) -> dict[str, h5py.Dataset]:
    return {name: dataset for name, dataset in group.items() if "legs" in dataset.attrs}


def _label(group: h5py.Group, dataset: h5py.Dataset) -> str:
    a, b, c, d = (flavour_labels(group)[leg] for leg in dataset.attrs["legs"])
    legs = [a, c] if a == b and c == d else [a, b, c, d]
    subscript = r"\,".join(leg.replace("$", "") if "$" in leg else rf"\mathrm{{{_letters(leg)}}}" for leg in legs)
    return f"$(F - F_0)_{{{subscript}}}$" if dataset.attrs["bare"] else f"$F_{{{subscript}}}$"


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name)) or "?"


def _finished(figure: Figure, axes: np.ndarray, heading: str) -> Figure:
    for axis in (axes[0, 0].xaxis, axes[0, 0].yaxis) if axes[0, 0].get_xscale() == "linear" else ():
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for panel in axes[-1]:
        panel.set_xlabel(r"$\nu$")
    for panel in axes[:, 0]:
        panel.set_ylabel(r"$\nu'$")
    figure.suptitle(heading, wrap=True)
    return figure
