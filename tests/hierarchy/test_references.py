"""The hierarchy against references, NRG and exact relations, with the figures of the manual."""

import numpy as np
import pytest

import nrgkit as nk
from runs.paper.hierarchy import Reference
from tests.published import holds
from tests.test_benchmarks import numbers, tables


def pairs(table, heading):
    """[(error, estimate), row], as fractions."""
    return np.array([cell.split(" / ") for cell in table[heading]], float).T / 100


@pytest.mark.physics
def test_the_reference_model():
    reference = Reference("design_0")
    solution = nk.solve_hierarchy(reference.model, reference.T)
    errors = [reference.errors(x, reference.found(x, solution)) for x in ("G", "chi", "F")]
    holds("by {0.05%} in G, {0.33%} in chi and {0.44%} in the vertex", *errors)


@pytest.mark.physics
def test_ten_models():
    (table,) = tables("hierarchy", ["models"], timeout=None)
    quotes = {
        "Matsubara G": "| G on the Matsubara axis, against NRG | {0.013%} |",
        "Matsubara chi": "susceptibility on the Matsubara axis, against NRG | {0.26%} |",
        "continued F": "continued to the Matsubara axis, against NRG | {0.06%} |",
        "equilibrium": "| equilibrium relations of the vertex | {0.05%} |",
        "Ward": "| Ward identity | {0.27%} |",
        "Schwinger-Dyson": "| Schwinger-Dyson equation | {1.6%} |",
    }
    for heading, quote in quotes.items():
        holds(quote, np.array(numbers(table, heading)) / 100)
    for name in ("G", "Sigma", "chi", "F"):
        errors, estimates = pairs(table, f"{name}: error / estimate")
        assert (errors > 2 * estimates).sum() <= 1
        holds("errors of at most {0.29%}", errors)


@pytest.mark.physics
@pytest.mark.parametrize(
    ("T", "row"), [("0.1", "| 20 000 | {0.6%} | {4.7%} |"), ("0.05", "| 262 000 | {0.54%} | {2.4%} |")]
)
def test_the_bethe_lattice(T, row):
    (table,) = tables("hierarchy", ["bethe", "--vertices", "0", "--T", T], timeout=None)
    holds(row, *(np.array(numbers(table, heading)) / 100 for heading in ("estimate", "self-consistency")))


@pytest.mark.physics
def test_the_estimates_of_nrg():
    names = ["half filled", "strong", "hot", "field", "mixed valence", "attractive"]
    names += [f"{kind} bath" for kind in ("skewed", "peaked", "magnetic")]
    (table,) = tables("hierarchy", ["nrg", "--vertices", "3", "--models", *names], timeout=None)
    found = [pairs(table, f"{name}: error / estimate") for name in ("G", "Sigma", "chi", "F")]
    holds("reach {0.5%} in G, {0.7%} in Sigma and {1.8%} in chi, and {8.4%} in", *(errors for errors, _ in found))
    holds("above {1.8} times its estimate", np.concatenate([errors / estimates for errors, estimates in found]))
