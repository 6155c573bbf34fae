"""Splitting an image into phases."""
