"""Zero sets as thin lines: how they are stored, traced, shown, replayed and filmed."""
