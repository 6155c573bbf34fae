from cases import Case

CASES = [Case("blind_deblur"), Case("blind_deblur", "free", {"kernel": "free", "psf_size": 5})]
