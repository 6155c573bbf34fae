"""Measuring noise, and the transforms that stabilise it."""
