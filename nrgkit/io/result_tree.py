"""Nested dictionaries of arrays, numbers and text as HDF5 groups. Every value lies under a checksum."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import h5py
import numpy as np

Tree = dict[str, Any]

COMPACT_BYTES = 4096  # smaller values go into the object's header, which HDF5 checksums
CHUNK_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class Described:
    """A dataset with attributes, or a group if `values` is a tree."""

    values: Any
    attributes: Mapping[str, Any]


def write_tree(group: h5py.Group, tree: Mapping[str, Any]) -> None:
    """A name may be a path. Values that are None are left out."""
    for name, value in tree.items():
        *parents, leaf = name.split("/")
        parent = group
        for step in parents:
            parent = subgroup(parent, step)
        content, attributes = (value.values, value.attributes) if isinstance(value, Described) else (value, {})
        if isinstance(content, Mapping):
            write_tree(subgroup(parent, leaf), content)
        elif content is not None:
            _write_dataset(parent, leaf, content)
        if attributes:
            parent[leaf].attrs.update(attributes)


def read_tree(node: h5py.Group | h5py.Dataset, unread: str | None = None) -> Any:
    """In groups with the name `unread` the datasets stay as they are, for NumPy to read when they are used."""
    if isinstance(node, h5py.Group):
        return {name: dict(node[name]) if name == unread else read_tree(node[name], unread) for name in node}
    if h5py.check_string_dtype(node.dtype):
        return node.asstr()[()]
    return node[()]


def subgroup(parent: h5py.Group, name: str) -> h5py.Group:
    """The group of this name. A new one lists its members in the order in which they are written."""
    return parent[name] if name in parent else parent.create_group(name, track_order=True)


def datasets_in(group: h5py.Group) -> Iterator[h5py.Dataset]:
    for name in group:
        node = group[name]
        yield from datasets_in(node) if isinstance(node, h5py.Group) else [node]


def digest(tree: Mapping[str, Any]) -> str:
    """SHA-256 of names, shapes and values. It is the same before a tree is written and after it is read."""
    total = hashlib.sha256()
    for name, value in sorted(tree.items()):
        if isinstance(value, Mapping):
            total.update(f"{name}/{digest(value)}".encode())
        elif value is not None:
            array = _as_array(value)
            total.update(f"{name}{array.shape}".encode())
            total.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return total.hexdigest()


def _as_array(value: Any) -> np.ndarray:
    """Text gets a fixed length, because HDF5 keeps other strings where no checksum covers them."""
    array = np.asarray(value)
    if array.dtype.kind not in "UO":
        return array
    encoded = np.char.encode(array.astype(str), "utf-8")
    return np.asarray(encoded, h5py.string_dtype("utf-8", max(1, encoded.itemsize)))


def _write_dataset(group: h5py.Group, name: str, value: Any) -> h5py.Dataset:
    array = _as_array(value)
    if array.nbytes <= COMPACT_BYTES:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_layout(h5py.h5d.COMPACT)
        return group.create_dataset(name, data=array, dcpl=properties)
    if not array.ndim:
        return group.create_dataset(name, data=array)
    chunk = list(array.shape)
    for axis in range(array.ndim):
        chunk[axis] = min(chunk[axis], max(1, CHUNK_BYTES // (array.itemsize * prod(chunk[axis + 1 :]))))
    return group.create_dataset(name, data=array, chunks=tuple(chunk), shuffle=True, compression=1, fletcher32=True)
