"""Recoupling coefficients, as closed networks of Clebsch-Gordan coefficients that are contracted numerically.

A tensor operator T of irrep k is stored by its reduced elements T[q, r]:

    <q m_q| T_m |r m_r> = T[q, r] cg(k, r, q)[m, m_r, m_q]

States of a longer chain are |q> = cg(p, s, q) |p> |s>, with p from the old chain and s from the new site.
"""

from functools import cache
from math import prod

import numpy as np

from nrgkit.symmetry.factor import Factor, clebsch_gordan, fusion
from nrgkit.symmetry.group import Group, Irrep

ZERO = 1e-13


def _network(group: Group, vertices: str, **irreps: Irrep) -> float:
    """Contract one cg per three-letter vertex; a letter names an irrep, and its component is summed over."""
    labels = zip(*(irreps[x] for x in vertices if x != ","))
    value = prod(_factor_network(factor, vertices, each) for factor, each in zip(group.factors, labels))
    return value if abs(value) > ZERO else 0.0


@cache
def _factor_network(factor: Factor, vertices: str, labels: tuple[int, ...]) -> float:
    triples = [labels[i : i + 3] for i in range(0, len(labels), 3)]
    if any(c not in fusion(factor, a, b) for a, b, c in triples):
        return 0.0
    coefficients, names = [clebsch_gordan(factor, *triple) for triple in triples], vertices.split(",")
    if all(cg.size == 1 for cg in coefficients):  # nothing to sum over
        return prod(cg.item() for cg in coefficients)
    tensor, open_indices = coefficients[0], names[0]
    for name, cg in zip(names[1:], coefficients[1:]):
        remaining = "".join(sorted(set(open_indices) ^ set(name)))
        tensor, open_indices = np.einsum(f"{open_indices},{name}->{remaining}", tensor, cg), remaining
    return float(tensor.sum())  # a trivial irrep may be left open


@cache
def product_terms(group: Group, a: Irrep, b: Irrep, k: Irrep, q: Irrep, u: Irrep) -> tuple[tuple[Irrep, float], ...]:
    """(r, x) such that (A B)[q, u] = sum x A[q, r] B[r, u], for A and B coupled to k."""
    middle = [r for r in group.columns(a, q) if r in group.fuse(b, u)]
    values = (_network(group, "abk,arq,bur,kuq", a=a, b=b, k=k, q=q, r=r, u=u) / group.dim(q) for r in middle)
    return tuple((r, x) for r, x in zip(middle, values) if x)


@cache
def lift_terms(
    group: Group, site: tuple[Irrep, ...], k: Irrep, q: Irrep, r: Irrep
) -> tuple[tuple[int, Irrep, Irrep, float], ...]:
    """(site multiplet, p, t, x): an operator's block [p, t] on the old chain enters its new block [q, r] times x."""
    return tuple(
        (index, p, t, x / group.dim(q))
        for index, s in enumerate(site)
        for p in group.columns(s, q)
        for t in group.columns(s, r)
        if p in group.fuse(k, t) and (x := _network(group, "psq,ktp,tsr,krq", k=k, p=p, t=t, s=s, q=q, r=r))
    )


@cache
def site_factor(group: Group, k: Irrep, p: Irrep, s: Irrep, t: Irrep, q: Irrep, r: Irrep) -> float:
    """Takes the element [s, t] of an operator on the new site into the block [q, r], beside the old block p."""
    return _network(group, "psq,kts,ptr,krq", k=k, p=p, s=s, t=t, q=q, r=r) / group.dim(q)


@cache
def hopping_factor(group: Group, k: Irrep, p: Irrep, o: Irrep, s: Irrep, t: Irrep, q: Irrep) -> float:
    """Takes F[p, o] G[s, t] into block q of the invariant made of F (irrep k, old chain) and G (new site)."""
    irreps = {"k": k, "j": group.dual(k), "z": group.trivial, "p": p, "o": o, "s": s, "t": t, "q": q}
    return _network(group, "psq,kop,otq,jts,kjz", **irreps) / group.dim(q)


@cache
def adjoint_factor(group: Group, k: Irrep, q: Irrep, r: Irrep) -> float:
    """x of J[r, q] = x conj(T[q, r]), for the adjoint tensor J_n = sum_m metric[m, n] (T_m)^dagger."""
    irreps = {"k": k, "j": group.dual(k), "z": group.trivial, "q": q, "r": r}
    return _network(group, "krq,jqr,kjz", **irreps) * group.dim(k) ** 0.5 / group.dim(r)
