"""Self-energies and vertices from correlators."""
