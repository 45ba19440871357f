"""Figures from the groups of a result file. Only this package and the *_figures modules import matplotlib."""
