"""Deconvolution, with its point spread functions and its blur operator."""
