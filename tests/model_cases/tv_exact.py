from cases import Case

CASES = [
    Case("tv_exact"),
    Case("tv_exact", "l1-diagonals", {"fidelity": "l1", "connectivity": 2}),
]
