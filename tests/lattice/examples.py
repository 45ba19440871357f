"""Small lattices."""

import numpy as np

import nrgkit as nk
from nrgkit.lattice.sites import cell_of


def with_adjoints(hoppings):
    """From one direction of each bond."""
    return hoppings | {tuple(-x for x in R): np.conj(H).T for R, H in hoppings.items() if any(R)}


def honeycomb(mass=0.0, **options):
    bond = np.array([[0, 0], [-1.0, 0]])
    hoppings = {(0, 0): bond + bond.T + np.diag([mass, -mass]), (1, 0): bond, (0, 1): bond}
    return nk.TightBinding(with_adjoints(hoppings), **options)


def random_hoppings(seed, size, dimension):
    rng = np.random.default_rng(seed)
    vectors = [*map(tuple, np.eye(dimension, dtype=int).tolist()), (1,) * dimension]
    home, *matrices = rng.normal(size=(len(vectors) + 1, size, size, 2)) @ [0.2, 0.1j]
    return with_adjoints({(0,) * dimension: home + home.conj().T} | dict(zip(vectors, matrices - np.eye(size) / 2)))


def spinless_cell(lattice):
    return cell_of(lattice, nk.Model(sum(nk.n("c", a) for a in range(lattice.orbitals))).flavours)


def uniform_points(count, dimension):
    return (np.indices([count] * dimension).reshape(dimension, -1).T + 0.5) / count
