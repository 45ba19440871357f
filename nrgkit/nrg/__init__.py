"""Iterative diagonalization, the full density matrix, and what follows from the levels alone."""
