"""Phantoms and sample images."""
