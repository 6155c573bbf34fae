from cases import Case

CASES = [
    Case("rof"),
    Case("rof", "l1", {"fidelity": "l1"}),
    Case("rof", "discrepancy", {"rule": "discrepancy"}),
]
