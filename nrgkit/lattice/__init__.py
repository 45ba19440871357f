"""Lattices, as DMFT sees them."""
