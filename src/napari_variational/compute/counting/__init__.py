"""Counting objects, a file a stage."""
