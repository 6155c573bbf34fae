"""Taking panels' settings elsewhere: recipes, Python, result files and whole folders."""
