"""The way in: from what the user wants to the panel of a model."""
