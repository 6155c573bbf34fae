from functools import partial

from cases import Case, blobs

CASES = [
    Case("multilayer", image=partial(blobs, phases=3)),
    Case("multilayer", "level_set", {"method": "level_set"}, partial(blobs, phases=3)),
]
