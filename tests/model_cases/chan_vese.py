from functools import partial

from cases import Case, blobs

CASES = [
    Case("chan_vese"),
    Case("chan_vese", "level_set", {"method": "level_set"}),
    Case("chan_vese", "four", {"phases": 4}, partial(blobs, phases=4)),
]
