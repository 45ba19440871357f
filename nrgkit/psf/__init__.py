"""Partial spectral functions: they know the system and no formalism."""
