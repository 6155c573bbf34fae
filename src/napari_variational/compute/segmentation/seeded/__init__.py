"""The parts of `grow_from_seeds`."""
