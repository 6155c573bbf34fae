from cases import Case

CASES = [
    Case("texture_denoise"),
    Case("texture_denoise", "local_variance", {"detector": "local_variance"}),
]
