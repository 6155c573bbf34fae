import numpy as np
from cases import Case, blobs

ALWAYS = {
    "test_channels": "it takes one contrast",
    "intensity_offset": "the bias field multiplies, and zero marks the background",
}


def tissues(shape=(40, 44)):
    return blobs(shape, phases=3)


def stripped(shape=(40, 44)):
    image = tissues(shape)
    image[..., 0 if image.size > 4 else -1] = 0  # the first voxel is all that a 1 × 1 image keeps
    return image


CASES = [
    Case(
        "brain_tissue",
        image=stripped,
        exceptions=ALWAYS
        | {
            "zero_image": "it holds no brain",
            "test_what_is_masked_or_not_finite_neither_pulls_nor_changes": (
                "a mask takes the place of the zero background; the masked case covers this"
            ),
        },
    ),
    Case(
        "brain_tissue",
        "masked",
        image=tissues,
        for_shape=lambda shape: {"mask": np.broadcast_to(np.uint8(1), shape)},
        exceptions=ALWAYS,
    ),
]
