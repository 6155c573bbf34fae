"""A model's controls."""
