"""Sums over recoupling terms, as tables for compiled loops.

A site of three orbitals gives each block a few hundred terms with small matrices, on which Python would spend more time
than the eigensolver on the block. In a table, spans and blocks are known by a hash. It is a sum over the factors of the
group, so the table is an outer product of theirs.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib import import_module
from itertools import repeat
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.factor import Factor
from nrgkit.symmetry.group import Block, Group, Irrep, group_of
from nrgkit.symmetry.recoupling import SiteElement, Span, hopping_terms, lift_terms, site_terms

Site = tuple[Irrep, ...]
Elements = tuple[SiteElement, ...]
Cases = list[list[tuple[Span, Block, Span, float]]]  # the terms of each multiplet or element of the site

_LISTED: WeakKeyDictionary[BlockOperator, dict[np.dtype, "Listed"]] = WeakKeyDictionary()


class Terms(NamedTuple):
    keys: np.ndarray  # [term, (hash of the rows' span, of the old block, of the columns' span; position of the case)]
    factors: np.ndarray


class Listed(NamedTuple):
    """The blocks of an operator, in the order of their hashes."""

    hashes: np.ndarray
    blocks: Any  # numba's list


@cache
def loops() -> Any:
    """On first use, since numba is slow to load."""
    return import_module("nrgkit.nrg.compiled")


def lift_table(group: Group, site: Site, k: Irrep, key: Block) -> Terms:
    return _table(_lift_cases, group, site, k, key)


def hopping_table(group: Group, site: Site, k: Irrep, elements: Elements, q: Irrep) -> Terms:
    return _table(_hopping_cases, group, site, k, elements, q)


def site_table(group: Group, site: Site, k: Irrep, elements: Elements, key: Block) -> Terms:
    return _table(_site_cases, group, site, k, elements, key)


def hashed_spans(layout: Mapping[Span, slice]) -> np.ndarray:
    """[(hash, start, stop), span], in the order of the hashes."""
    return np.array(sorted((_hash(key), span.start, span.stop) for key, span in layout.items()), np.int64).T.copy()


def listed(operator: BlockOperator, dtype: np.dtype) -> Listed:
    """The operator has a block at least, and gets no more from now on. Contiguous ones of this type are not copied."""
    by_type = _LISTED.setdefault(operator, {})
    if dtype not in by_type:
        keys = sorted(operator.blocks, key=_hash)
        first, *others = (np.require(operator.blocks[key], dtype, ("C", "W")) for key in keys)
        blocks = loops().list_of(first)
        for block in others:
            loops().append(blocks, block)
        by_type[dtype] = Listed(np.array(list(map(_hash, keys)), np.int64), blocks)
    return by_type[dtype]


def _lift_cases(group: Group, site: Site, k: Irrep, key: Block) -> Cases:
    terms = lift_terms(group, site, k, key)
    return [[term for term in terms if term[0][1] == index] for index in range(len(site))]


def _hopping_cases(group: Group, site: Site, k: Irrep, elements: Elements, q: Irrep) -> Cases:
    return [list(hopping_terms(group, site, k, element, q)) for element in elements]


def _site_cases(group: Group, site: Site, k: Irrep, elements: Elements, key: Block) -> Cases:
    return [[(row, key, column, x) for row, column, x in site_terms(group, site, k, one, key)] for one in elements]


@cache
def _table(cases: Callable[..., Cases], group: Group, *labels: tuple) -> Terms:
    keys, values = np.zeros((1, 1, 3), np.int64), np.ones((1, 1))
    for position, (factor, *parts) in enumerate(zip(group.factors, *map(_by_factor, labels))):
        own_keys, own_values = _factor_table(cases, factor, position, *parts)
        values = (values[:, :, None] * own_values[:, None]).reshape(len(own_values), -1)
        keys = (keys[:, :, None] + own_keys[:, None]).reshape(*values.shape, 3)
    case, term = np.nonzero(values)
    return Terms(np.column_stack([keys[case, term], case]), values[case, term])


@cache
def _factor_table(
    cases: Callable[..., Cases], factor: Factor, position: int, *labels: tuple
) -> tuple[np.ndarray, np.ndarray]:
    """Hashes and values as [case, term], padded with zeros."""
    terms = cases(group_of((factor,)), *labels)
    values = np.zeros((len(terms), max(map(len, terms))))
    keys = np.zeros((*values.shape, 3), np.int64)
    for case, own in enumerate(terms):
        for n, (*parts, x) in enumerate(own):
            keys[case, n], values[case, n] = [_factor_hash(position, part) for part in parts], x
    return keys, values


@cache
def _by_factor(label: tuple) -> list[tuple]:
    """An irrep, a copy, or a tuple of those and of site indices, as it would be with each factor alone."""
    if not any(isinstance(x, tuple) for x in label):
        return [(int(x),) for x in label]
    parts: Iterable[Iterable] = (_by_factor(x) if isinstance(x, tuple) else repeat(int(x)) for x in label)
    return list(zip(*parts))


@cache
def _hash(key: tuple) -> int:
    return sum(_factor_hash(*each) for each in enumerate(_by_factor(key)))


@cache
def _factor_hash(position: int, key: tuple) -> int:
    """Of 59 bits. With a thousand keys to tell apart, two agree once in 10^12 times."""
    numbers = np.hstack([position, *key]).astype(np.int64)
    return int.from_bytes(hashlib.sha256(numbers.tobytes()).digest()[:8]) >> 5
