"""What users want, and the models that offer it, the likeliest first."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Offer:
    model: str
    caption: str
    suits: str
    output: str = ""  # the one to show, if not the main one


@dataclass(frozen=True)
class Goal:
    name: str
    advice: str
    offers: tuple[Offer, ...]
    side: int | None = 128  # of the crop; None for the whole image or volume


GOALS = (
    Goal(
        "Less noise",
        "The kind and strength of the noise are measured from the image.",
        (
            Offer("rof", "Quick", "Keeps edges sharp, and is quick enough for large stacks."),
            Offer("hessian_denoise", "Fluorescence", "Quick, and keeps smooth specimens smooth."),
            Offer("nonlocal_restore", "Cleanest", "Averages similar patches. Keeps most detail."),
            Offer("texture_denoise", "Keep texture", "Smooths less where there is fine texture."),
        ),
    ),
    Goal(
        "Sharper",
        "Unless the image brings its PSF, “Known blur” assumes a slight one until you describe it.",
        (
            Offer("deblur", "Known blur", "Deconvolves with a measured or a computed PSF."),
            Offer("blind_deblur", "Unknown blur", "Estimates the blur from the image's edges."),
        ),
    ),
    Goal(
        "Objects",
        "Paint seeds afterwards to correct any of these.",
        (
            Offer("objects", "Count and measure", "Parts touching objects, and gives a table."),
            Offer("chan_vese", "Foreground", "One outline between bright and dark."),
            Offer("piecewise_smooth", "Uneven light", "Regions whose brightness drifts."),
        ),
        side=256,
    ),
    Goal(
        "Tissues",
        "The whole volume is solved, which takes some seconds.",
        (
            Offer("brain_tissue", "Brain tissue", "CSF, grey and white matter, with volumes."),
            Offer("brain_mask", "Brain in a head", "Strips the skull from an MRI of a head."),
            Offer("multilayer", "Any layers", "Nested regions of rising brightness."),
        ),
        side=None,
    ),
    Goal(
        "Edges",
        "These find jumps in brightness. For thin lines, use a ridge filter such as Sato's.",
        (
            Offer("ambrosio_tortorelli", "Edge map", "How much of an edge a voxel is.", "edges"),
            Offer("open_curve", "Edges that end", "A curve that need not close."),
        ),
    ),
    Goal(
        "Texture",
        "Texture is whatever oscillates more than the noise does.",
        (
            Offer("texture_map", "Where it is", "From 0 on smooth regions to 1 on texture."),
            Offer("decompose", "Texture alone", "Parts cartoon from texture.", "texture"),
        ),
    ),
)
