from functools import partial

from cases import Case, blobs

CASES = [
    Case("piecewise_smooth"),
    Case("piecewise_smooth", "four", {"phases": 4}, partial(blobs, phases=4)),
]
