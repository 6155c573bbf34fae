from cases import Case

CASES = [Case("hessian_denoise")]
