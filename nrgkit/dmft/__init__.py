"""Dynamical mean-field theory: lattices, mixing and the self-consistency loop."""
