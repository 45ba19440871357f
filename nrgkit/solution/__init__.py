"""The public solution objects, which tie solvers, kernels and estimators together."""
