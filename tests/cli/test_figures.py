from itertools import combinations

import h5py
import numpy as np
import pytest

from nrgkit.io.result_tree import Described, write_tree
from nrgkit.plotting import correlators, vertex, xray
from nrgkit.plotting.parts import ERROR_LABEL
from nrgkit.plotting.style import SEQUENTIAL, styled

RUN = {"settings/T": 0.02, "model": {"kind": "anderson", "parameters": {"U": 0.5}, "flavours": ["up", "dn"]}}


def noise(*shape, phase=1 + 1j):
    """It reaches about 1, where the ticks of a colour bar are widest: -0.75."""
    return 1.05 * phase * np.random.default_rng(0).uniform(-1, 1, shape)


def assert_whole(draw, tree, errors=None):
    """Each panel with its labels and colour bar lies within the figure, and clear of the others.

    `errors` are the error maps of its datasets. Returns the colours of the panels that show them.
    """
    shown = []
    with h5py.File("memory", "w", driver="core", backing_store=False) as file, styled():
        write_tree(file, RUN | {"drawn": tree, "report/error_maps/drawn": errors})
        for figure in draw(file["drawn"]).values():
            figure.draw_without_rendering()
            figure.set_layout_engine("none")
            boxes = [panel.get_tightbbox() for panel in figure.axes if panel.get_visible()]
            boxes += [text.get_window_extent() for text in figure.texts]
            assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
            shown += [panel.collections[0] for panel in figure.axes if panel.get_title() == ERROR_LABEL]
    return shown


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


@pytest.mark.parametrize(
    ("draw", "axes", "indices"),
    [
        (vertex.matsubara, {"m": [0, 1], "n": np.arange(-2, 2)}, ()),
        (vertex.keldysh, {"omega": [0.0, 0.1], "nu": np.arange(4.0)}, (2, 2, 2, 2)),
    ],
)
def test_each_plane_of_a_vertex_comes_with_its_error_in_percent(draw, axes, indices):
    errors, dataset = abs(noise(2, 4, 4)), Described(noise(2, 4, 4, *indices), {"legs": [0, 0, 1, 1], "bare": 0.0})
    for mesh, expected in zip(assert_whole(draw, axes | {"F": dataset}, {"F": errors}), errors, strict=True):
        np.testing.assert_allclose(mesh.get_array(), 100 * expected.T)
        assert (mesh.cmap.name, mesh.norm.vmin) == (SEQUENTIAL, 0)


def test_the_xray_vertex_comes_with_its_error_in_percent():
    omega, errors = [0.1, 0.2, 0.3], abs(noise(3, 2, 1))
    tree = {"omega": omega, "chi": noise(3), "vertex": {"omega": omega, "nu": [1, 2], "nu2": [3], "F": noise(3, 2, 1)}}
    (mesh,) = assert_whole(lambda group: {"": xray.draw(group)}, tree, {"vertex/F": errors})
    np.testing.assert_allclose(mesh.get_array(), 100 * errors[..., 0].T)


@pytest.mark.parametrize("phase", [1, 1 + 1j])
def test_planes_of_correlators_are_not_cut(phase):
    values = Described(noise(8, 8, phase=phase), {"operators": ["a", "b", "c"], "formalism": "matsubara"})
    assert_whole(correlators.draw, {"three": {"w1": np.arange(-4, 4), "w2": np.arange(-4, 4), "values": values}})
