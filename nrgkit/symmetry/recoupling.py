"""Recoupling coefficients, from closed networks of Clebsch-Gordan coefficients.

A tensor operator T of irrep k is stored by its reduced elements, with one block for each copy of q in k x r:

    <q m_q| T_m |r m_r> = sum over copies of T[q, r, copy] cg(k, r, q, copy)[m, m_r, m_q]

States of a longer chain are |q> = cg(p, s, q, copy) |p> |s>, with p from the old chain and s from the new site.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from nrgkit.symmetry.factor import Factor, fusion
from nrgkit.symmetry.group import Block, Copy, Group, Irrep
from nrgkit.symmetry.network import ADJOINT, HOPPING, LIFT, PRODUCT, SITE, Network

ZERO = 1e-13

Span = tuple[Irrep, int, Copy]  # of a block's rows: (block of the old chain, multiplet of the site, copy)
SiteElement = tuple[int, int, Copy]  # (row multiplet, column multiplet, copy)

_KEYS: dict[tuple, tuple] = {}


@cache
def product_terms(group: Group, a: Irrep, b: Irrep, k: Irrep, block: Block) -> tuple[tuple[Block, Block, float], ...]:
    """(first, second, x) such that (A B)[block] = sum x A[first] B[second], for A and B coupled to k."""
    q, u, copy = block
    terms = _terms(group, PRODUCT, a=a, b=b, k=k, q=q, u=u, abk=group.trivial, kuq=copy)
    return tuple((_key(q, r, arq), _key(r, u, bur), x / group.dim(q)) for r, arq, bur, x in terms)


@cache
def lift_terms(
    group: Group, site: tuple[Irrep, ...], k: Irrep, block: Block
) -> tuple[tuple[Span, Block, Span, float], ...]:
    """(rows, old, columns, x): an operator's block `old` on the old chain enters these spans of `block` times x."""
    q, r, copy = block
    return tuple(
        (_key(p, index, psq), _key(p, t, ktp), _key(t, index, tsr), x / group.dim(q))
        for index, s in enumerate(site)
        for p, t, psq, ktp, tsr, x in _terms(group, LIFT, k=k, s=s, q=q, r=r, krq=copy)
    )


def site_terms(
    group: Group, site: tuple[Irrep, ...], k: Irrep, element: SiteElement, block: Block
) -> tuple[tuple[Span, Span, float], ...]:
    """(rows, columns, x): an element of an operator on the new site enters these spans of `block` times x."""
    (i, j, kts), (q, r, krq) = element, block
    terms = _terms(group, SITE, k=k, s=site[i], t=site[j], q=q, r=r, kts=kts, krq=krq)
    return tuple(((p, i, psq), (p, j, ptr), x / group.dim(q)) for p, psq, ptr, x in terms)


def hopping_terms(
    group: Group, site: tuple[Irrep, ...], k: Irrep, element: SiteElement, q: Irrep
) -> tuple[tuple[Span, Block, Span, float], ...]:
    """(rows, old, columns, x) for block q of the invariant made of F (irrep k, old chain) and G (new site).

    F[old] G[element] enters these spans times x.
    """
    i, j, jts = element
    singlet = {"k": k, "j": group.dual(k), "z": group.trivial, "kjz": group.trivial}
    return tuple(
        ((p, i, psq), (p, o, kop), (o, j, otq), x / group.dim(q))
        for p, o, psq, kop, otq, x in _terms(group, HOPPING, s=site[i], t=site[j], q=q, jts=jts, **singlet)
    )


@cache
def adjoint_terms(group: Group, k: Irrep, block: Block) -> tuple[tuple[Block, float], ...]:
    """(new, x): J[new] holds x conj(T[block]), for the adjoint tensor J_n = sum_m metric[m, n] (T_m)^dagger."""
    q, r, copy = block
    terms = _terms(group, ADJOINT, k=k, j=group.dual(k), z=group.trivial, q=q, r=r, krq=copy, kjz=group.trivial)
    return tuple((_key(r, q, jqr), x * group.dim(k) ** 0.5 / group.dim(r)) for jqr, x in terms)


def _terms(group: Group, network: Network, **given: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """`given` has irreps by their letters and copies by their vertices.

    Yields all that does not vanish: the other irreps in the order of their letters, the other copies, and the value.
    """
    names = tuple(given)
    by_factor = [_factor_terms(factor, network, names, x) for factor, x in zip(group.factors, zip(*given.values()))]
    for terms in product(*by_factor):
        *labels, values = zip(*terms)
        yield *labels, prod(values)


@cache
def _factor_terms(factor: Factor, network: Network, names: tuple[str, ...], given: tuple[int, ...]) -> list[tuple]:
    known = dict(zip(names, given))
    unknown = [x for x in (*network.letters, *network.vertices) if x not in known]
    terms = []
    for irreps in _allowed(factor, network.vertices, known):
        for copies, value in np.ndenumerate(_values(factor, network, tuple(irreps[x] for x in network.letters))):
            labels = irreps | dict(zip(network.vertices, copies))
            if abs(value) > ZERO and all(labels[name] == x for name, x in known.items()):
                terms.append((*(labels[x] for x in unknown), float(value)))
    return terms


@cache
def _values(factor: Factor, network: Network, irreps: tuple[int, ...]) -> np.ndarray:
    return factor.contract(network, dict(zip(network.letters, irreps)))


def _allowed(factor: Factor, vertices: tuple[str, ...], irreps: dict[str, int]) -> Iterator[dict[str, int]]:
    """The ways to complete `irreps` so that no vertex vanishes. Each vertex in turn lacks at most one of its inputs."""
    if not vertices:
        yield irreps
        return
    a, b, c = list(vertices[0])
    if a in irreps and b in irreps:
        choices = [irreps] if irreps[c] in fusion(factor, irreps[a], irreps[b]) else []
    else:
        other, missing = (a, b) if a in irreps else (b, a)
        choices = [irreps | {missing: x} for x in fusion(factor, factor.dual(irreps[other]), irreps[c])]
    for choice in choices:
        yield from _allowed(factor, vertices[1:], choice)


def _key(*parts: Any) -> Any:
    """The one tuple with these parts, since a large site has a million terms with a few thousand keys."""
    return _KEYS.setdefault(parts, parts)
