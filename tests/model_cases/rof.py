from cases import Case, under

CASES = [
    Case("rof"),
    Case("rof", "l1", {"fidelity": "l1"}),
    Case("rof", "discrepancy", {"rule": "discrepancy"}),
]
CASES += [under(CASES[0], kind) for kind in ("photon", "rician")]
