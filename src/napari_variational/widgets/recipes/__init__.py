"""A panel's settings as a recipe, or as Python."""
