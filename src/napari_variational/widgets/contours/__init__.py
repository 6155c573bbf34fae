"""Zero sets as thin lines: how they are stored, traced and shown."""
