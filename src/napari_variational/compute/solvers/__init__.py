"""Iterative methods. They see normalised arrays and a grid, never the user's input."""
