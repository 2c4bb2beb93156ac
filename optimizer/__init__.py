"""The round problem and its solvers."""
