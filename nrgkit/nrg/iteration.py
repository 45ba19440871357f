"""Iterative diagonalization: add a site, diagonalize each symmetry block, keep the lowest multiplets."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from nrgkit.model.operators import n
from nrgkit.nrg.ends import Fermions
from nrgkit.nrg.kept_ends import advanced, lifted
from nrgkit.nrg.lapack import eigh
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.shell import Layout, Shell
from nrgkit.nrg.sites import Link, Site, site_of
from nrgkit.nrg.terms import Elements, hashed_spans, hopping_table, listed, loops
from nrgkit.nrg.truncation import cutoff
from nrgkit.parallel import Workers
from nrgkit.parallel.steps import Arrays
from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Group, Irrep, is_fermionic

BLOCK_OVERHEAD = 50  # rows; small blocks take longer than the cube of their size says


class _Eigensolver:
    """Diagonalizes the shells of one z-shift in turn, unless they are saved.

    A shell's eigenvectors refer to those of the one before, whose signs another processor may choose differently. So
    each is saved under a checksum of all earlier ones.
    """

    def __init__(self, problem: Problem, z: float, team: Workers) -> None:
        self._problem, self._z, self._team, self.checksum = problem, z, team, 0

    def __call__(
        self, layout: dict[Irrep, Layout], hamiltonians: Callable[[dict[Irrep, Layout]], Iterable[np.ndarray]]
    ) -> tuple[Arrays, Arrays]:
        """The energies and the eigenvectors of each block. Each worker of the team builds and solves some of them."""
        problem, team = self._problem, self._team

        def solve(blocks: list[Irrep]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            return map(eigh, hamiltonians({q: layout[q] for q in blocks}))

        costs = {q: (max(span.stop for span in spans.values()) + BLOCK_OVERHEAD) ** 3 for q, spans in layout.items()}
        arrays = team.step(
            lambda: problem.fingerprint + f"shell {self._z} {self.checksum}".encode(),
            lambda: [x for eigensystem in team.share(solve, costs).values() for x in eigensystem],
        )
        for array in arrays if team.steps else ():
            self.checksum = zlib.crc32(array.ravel("K").data, self.checksum)
        return arrays[::2], arrays[1::2]


def diagonalize(problem: Problem, z: float, team: Workers) -> tuple[list[Shell], float, int]:
    """All shells, the bare impurity first, the absorption threshold (zero without a core level), and their checksum."""
    solver = _Eigensolver(problem, z, team)
    shells, hole_shifts = [], []
    for shell, hole_shift in _iterate(problem, z, solver, team):
        shells.append(shell.in_single_precision() if problem.settings.single_precision else shell)
        hole_shifts.append(hole_shift)
    # Each sector was measured from its own ground state. Now hole energies are counted from the last threshold.
    offset = 0.0
    for shell, hole_shift in zip(reversed(shells), reversed(hole_shifts)):
        for q in filter(problem.has_hole, shell.energies):
            shell.energies[q] += offset
        offset -= hole_shift - shell.ground_shift
    return shells, -offset, solver.checksum


def _iterate(problem: Problem, z: float, solver: _Eigensolver, team: Workers) -> Iterator[tuple[Shell, float]]:
    model, group, links = problem.aligned, problem.symmetry.group, problem.links(z)
    local = sum((chain.shift * n(flavour) for flavour, chain in problem.chains(z).items()), model.hamiltonian)
    blocks = problem.chain_impurity.reduce_scalar(model.space.matrix(local))
    layout = {q: {(q, 0, group.trivial): slice(0, len(block))} for q, block in blocks.items()}
    first = Link((), 0, {}, {}, links[0].scale if links else model.energy_scale, truncate=False)
    eigensystems = solver(layout, lambda some: (blocks[q].astype(problem.dtype) for q in some))
    shell, hole_shift = _shell(problem, (group.trivial,), layout, eigensystems, first, links)
    ends = {channel: lifted(shell, end, team) for channel, end in problem.impurity_fermions.items()}
    yield shell, hole_shift
    for i, link in enumerate(links):
        site = site_of(problem.symmetry, tuple(link.hoppings), link.depth % 2 == 1)
        layout = _layout(shell, site)
        end = ends[link.channel].mixed(link.mixing)
        hamiltonians = partial(_hamiltonians, shell, site, link=link, end=end, dtype=problem.dtype_at(link.scale))
        shell, hole_shift = _shell(problem, site.irreps, layout, solver(layout, hamiltonians), link, links[i + 1 :])
        later = dict.fromkeys(each.channel for each in links[i + 1 :])
        ends = {channel: lifted(shell, ends[channel], team) for channel in later if channel != link.channel}
        if link.channel in later:
            ends[link.channel] = advanced(shell, site, end, link, team)
        yield shell, hole_shift


def _shell(
    problem: Problem,
    site: tuple[Irrep, ...],
    layout: dict[Irrep, Layout],
    eigensystems: tuple[Arrays, Arrays],
    link: Link,
    later: list[Link],
) -> tuple[Shell, float]:
    """The shell, and the shift of the hole sector's ground state."""
    group = problem.symmetry.group
    energies, vectors = (dict(zip(layout, arrays)) for arrays in eigensystems)
    ground = {
        hole: min(float(e[0]) for q, e in energies.items() if problem.has_hole(q) == hole)
        for hole in set(map(problem.has_hole, energies))
    }
    energies = {q: e - ground[problem.has_hole(q)] for q, e in energies.items()}
    cut = np.inf if later else -np.inf
    if later and link.truncate:
        cut = cutoff(group, energies, problem.settings_at(later[0].scale), later[0].scale)
    kept = {q: int(np.searchsorted(e, cut)) for q, e in energies.items()}
    shell = Shell(group, site, layout, energies, vectors, kept, ground[False] + link.constant, link.scale)
    return shell, ground.get(True, ground[False]) + link.constant


def _layout(previous: Shell, site: Site) -> dict[Irrep, Layout]:
    layout: dict[Irrep, Layout] = {}
    sizes: dict[Irrep, int] = {}
    for p, count in previous.kept.items():
        for index, s in enumerate(site.irreps if count else ()):
            for q in previous.group.fuse(p, s):
                for copy in previous.group.copies(p, s, q):
                    start = sizes.get(q, 0)
                    sizes[q] = start + count
                    layout.setdefault(q, {})[p, index, copy] = slice(start, start + count)
    return layout


def _hamiltonians(
    previous: Shell, site: Site, layout: dict[Irrep, Layout], link: Link, end: Fermions, dtype: np.dtype
) -> Iterator[np.ndarray]:
    """Only the lower triangle of each matrix is complete, which is all that `eigh` reads."""
    group = previous.group
    on_site = sum(level * site.numbers[flavour] for flavour, level in link.levels.items())
    on_site_terms = [(i, j, value) for (i, j), value in np.ndenumerate(on_site) if value]
    hoppings = _hopping_terms(group, site, link, end)
    for q, spans in layout.items():
        size = max(span.stop for span in spans.values())
        matrix = np.zeros((size, size), dtype, order="F")  # as LAPACK wants it
        hashed = hashed_spans(spans)
        for old, elements, weights in hoppings:
            keys, factors = hopping_table(group, site.irreps, old.irrep, elements, q)
            hashes, blocks = listed(old, dtype)
            terms, _ = loops().located(keys, hashed, hashed, hashes)
            loops().add_hopping(terms, factors, blocks, -weights if is_fermionic(q) else weights, matrix.T)
        np.einsum("ii->i", matrix)[:] += np.concatenate([previous.energies[p][: previous.kept[p]] for p, *_ in spans])
        for i, j, value in on_site_terms:
            for p, _, copy in (span for span in spans if span[1] == i):
                np.einsum("ii->i", matrix[spans[p, i, copy], spans[p, j, copy]])[:] += value
        yield matrix


def _hopping_terms(
    group: Group, site: Site, link: Link, end: Fermions
) -> list[tuple[BlockOperator, Elements, np.ndarray]]:
    """(operator on the old chain, elements on the site, [element, member]) of half the hopping; h.c. is added."""
    terms = []
    for k, old in end.operators.items():
        if (dual := group.dual(k)) not in site.fermions.operators or not old.blocks:
            continue
        pairing = group.cg(k, dual, group.trivial)[:, :, 0] / (2 if dual == k else 1)
        strengths = sum(
            (t if creates else -t)
            * end.coefficients[k][creates, f]
            @ pairing
            @ site.fermions.coefficients[dual][not creates, f].T
            for f, t in link.hoppings.items()
            for creates in (False, True)
        )
        elements, values = zip(*site.elements(site.fermions.operators[dual]))
        terms.append((old, elements, site.signed([j for _, j, _ in elements], values) @ np.transpose(strengths)))
    return terms
