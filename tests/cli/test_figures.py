from itertools import combinations

import h5py
import numpy as np
import pytest

from nrgkit.cli.figures import correlators, vertex
from nrgkit.cli.figures.style import styled
from nrgkit.io.result_tree import Described, write_tree

RUN = {"settings/T": 0.02, "model": {"kind": "anderson", "parameters": {"U": 0.5}, "flavours": ["up", "dn"]}}


def noise(*shape, phase=1 + 1j):
    """It reaches about 1, where the ticks of a colour bar are widest: -0.75."""
    return 1.05 * phase * np.random.default_rng(0).uniform(-1, 1, shape)


def assert_whole(draw, tree):
    """Each panel with its labels and colour bar lies within the figure, and clear of the others."""
    with h5py.File("memory", "w", driver="core", backing_store=False) as file, styled():
        write_tree(file, RUN | {"drawn": tree})
        for figure in draw(file["drawn"]).values():
            figure.draw_without_rendering()
            figure.set_layout_engine("none")
            boxes = [panel.get_tightbbox() for panel in figure.axes if panel.get_visible()]
            boxes += [text.get_window_extent() for text in figure.texts]
            assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(
    ("components", "transfers", "phase"),
    [(1, 1, 1), (3, 1, 1 + 1j), (3, 2, 1), (2, 2, 1 + 1j), (2, 3, 1 + 1j)],
)
def test_matsubara_planes_are_not_cut(components, transfers, phase):
    dataset = Described(noise(transfers, 8, 8, phase=phase), {"legs": [0, 0, 1, 1], "bare": 0.0})
    tree = {"m": np.arange(transfers), "n": np.arange(-4, 4)} | {f"F{i}": dataset for i in range(components)}
    assert_whole(vertex.matsubara, tree)


@pytest.mark.parametrize("nu", [np.linspace(-0.5, 0.5, 9), np.geomspace(1e-6, 1, 9)], ids=["linear", "log"])
def test_keldysh_planes_are_not_cut(nu):
    dataset = Described(noise(1, 9, 9, 2, 2, 2, 2), {"legs": [0, 0, 1, 1], "bare": 0.0})
    assert_whole(vertex.keldysh, {"omega": [0.0], "nu": nu, "updn": dataset})


@pytest.mark.parametrize("phase", [1, 1 + 1j])
def test_planes_of_correlators_are_not_cut(phase):
    values = Described(noise(8, 8, phase=phase), {"operators": ["a", "b", "c"], "formalism": "matsubara"})
    assert_whole(correlators.draw, {"three": {"w1": np.arange(-4, 4), "w2": np.arange(-4, 4), "values": values}})
