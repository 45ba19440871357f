"""Irreducible representations, recoupling and operators stored as reduced matrix elements."""
