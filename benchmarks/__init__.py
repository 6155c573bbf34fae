"""Scores, and speed as a ratio to a peer in the same run. Each file in `suites` has `rows()`."""
