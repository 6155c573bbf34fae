"""Finding texture, sparing it, and parting it from the cartoon."""
