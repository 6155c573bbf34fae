from cases import Case

CASES = [Case("texture_map"), Case("texture_map", "paper", {"rule": "paper", "features": 3})]
