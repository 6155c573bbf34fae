from cases import Case

from model_cases.deblur import PSF

CASES = [Case("deblur_segment", arguments=PSF)]
