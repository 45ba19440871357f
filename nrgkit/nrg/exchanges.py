"""The exchanges of equal channels. Their sites are added in turn, so truncation treats them a little differently.

The mean of a result over these exchanges is the mean over all orders in which the sites could have been added.
"""

from itertools import combinations, permutations

import numpy as np

from nrgkit.model.generators import channels_of
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.relabelling import is_symmetry
from nrgkit.nrg.problem import Problem


def exchanges(problem: Problem) -> list[OrbitalBasis]:
    """All but the identity, as changes of the model's own flavours."""
    model, flavours = problem.aligned, problem.model.flavours
    if model.space.modes:  # an exchange may reflect a mode too, which a change of flavours does not
        return []
    channels = channels_of(model.baths, problem.symmetry.generators)
    equal = {
        (a, b) for a, b in combinations(channels, 2) if len(a) == len(b) and is_symmetry(model, dict(zip(a + b, b + a)))
    }
    rotation, found = problem.symmetry.basis.matrix(flavours), []
    for order in list(permutations(channels))[1:] if equal else []:
        if all(a == b or {(a, b), (b, a)} & equal for a, b in zip(channels, order)):
            new = dict(zip(sum(channels, ()), sum(order, ())))
            swapped = np.eye(len(flavours))[[flavours.index(new.get(f, f)) for f in flavours]]
            found.append(OrbitalBasis.of(flavours, rotation @ swapped @ rotation.conj().T))
    return found
