"""From files to layers, and from a layer to the part of it that is solved."""
