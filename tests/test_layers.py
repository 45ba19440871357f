"""Data flows one way: each part of the package imports only from those before it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "nrgkit"
LAYERS = [
    *(
        "errors",
        "units",
        "version",
        "parallel",
        "symmetry",
        "bath",
        "model",
        "nrg",
        "psf",
        "hierarchy",
        "kernels",
        "estimators",
    ),
    *("solution", "bse", "lattice", "dmft", "io", "interfaces", "triqs", "plotting", "workflow", "cli"),
]


def imports(layer):
    for path in [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.name, prefix + name.name) for name in node.names if "nrgkit." in prefix + name.name)


def test_every_part_has_its_place():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_earlier_ones(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    assert [entry for entry in imports(layer) if entry[1].split(".")[1] not in allowed] == []


def test_kernels_know_nothing_of_models_or_nrg():
    allowed = ("nrgkit.kernels", "nrgkit.errors", "nrgkit.psf.container")
    assert [entry for entry in imports("kernels") if not entry[1].startswith(allowed)] == []
