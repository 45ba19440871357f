"""Kernels turn PSFs into correlators: they know the formalism and no system."""
