"""Comparisons, sweeps, plans and the paper's experiments."""
