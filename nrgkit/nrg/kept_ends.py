"""The ends of the chains between the kept states of a new shell. The workers of a team share their rows."""

from collections.abc import Callable

import numpy as np

from nrgkit.nrg.ends import Fermions
from nrgkit.nrg.shell import Shell
from nrgkit.nrg.sites import Link, Site
from nrgkit.nrg.terms import loops, site_table
from nrgkit.parallel import Workers
from nrgkit.symmetry.blocks import BlockOperator, from_left
from nrgkit.symmetry.group import Block, Irrep, is_fermionic

ROW_OVERHEAD = 30  # states; small blocks take longer than the cube of their size says

Element = Callable[[Irrep, Block], np.ndarray | None]  # a block of the operator with this irrep


def lifted(shell: Shell, end: Fermions, team: Workers) -> Fermions:
    """An end that the new site did not couple to."""

    def element(k: Irrep, key: Block) -> np.ndarray | None:
        return shell.lift_block(end.operators[k], key, slice(shell.kept[key[0]]), slice(shell.kept[key[1]]))

    return _between_kept(shell, end, element, team)


def advanced(shell: Shell, site: Site, end: Fermions, link: Link, team: Workers) -> Fermions:
    """The newest site takes the place of the end that it coupled to. A block chain has further ends."""
    newest, others = _site_fermions(shell, site, team), [x for x in link.mixing if x.flavour not in link.hoppings]
    return newest.joined(lifted(shell, end.only(others), team)) if others else newest


def _site_fermions(shell: Shell, site: Site, team: Workers) -> Fermions:
    vectors = {q: shell.vectors[q][:, :count].copy() for q, count in shell.kept.items() if count}
    listed = {k: tuple(zip(*site.elements(operator))) for k, operator in site.fermions.operators.items()}
    signed = {k: site.signed([i for i, _, _ in elements], values) for k, (elements, values) in listed.items()}

    def element(k: Irrep, key: Block) -> np.ndarray | None:
        keys, factors = site_table(shell.group, site.irreps, k, listed[k][0], key)
        terms, _ = loops().located(keys, shell.spans[key[0]], shell.spans[key[1]], np.zeros(0, np.int64))
        if not len(terms):
            return None
        left, right = vectors[key[0]], vectors[key[1]]
        half = np.zeros((len(left), site.fermions.operators[k].depth, right.shape[1]), shell.dtype)
        loops().site_times_right(terms, factors, -signed[k] if is_fermionic(key[0]) else signed[k], right, half)
        return from_left(left.T.conj(), half)

    return _between_kept(shell, site.fermions, element, team)


def _between_kept(shell: Shell, fermions: Fermions, element: Element, team: Workers) -> Fermions:
    """Of two adjoint operators only one is needed."""
    group, kept = shell.group, shell.kept
    operators = {k: BlockOperator(k) for k in fermions.operators if k >= group.dual(k)}

    def row(q: Irrep) -> list[tuple[Irrep, Block, np.ndarray | None]]:
        return [(k, key, element(k, key)) for k in operators for key in group.blocks(k, q) if kept.get(key[1])]

    costs = {q: (count + ROW_OVERHEAD) ** 2 * (shell.sizes[q] + ROW_OVERHEAD) for q, count in kept.items() if count}
    for blocks in team.share(lambda some: map(row, some), costs).values():
        for k, key, block in blocks:
            if block is not None:
                operators[k].blocks[key] = block
    return Fermions(operators, fermions.coefficients)
