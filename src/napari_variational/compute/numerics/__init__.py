"""Grids, threads and the solvers that several families share. It knows no model."""
