"""Tables, surfaces and the comparison with a reference."""
