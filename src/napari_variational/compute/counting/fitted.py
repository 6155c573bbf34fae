"""The constants of `objects` that were fitted to data."""

from typing import NamedTuple


class Look(NamedTuple):
    """What differs on a slide, where chromatin is coarse and the cytoplasm is stained too."""

    edge: float  # where the outline lies, from the background (0) to the object's mean (1)
    faintest: float  # the least contrast that is assumed, of the typical one
    haze: float  # how much more an object must stand out of haze, for each unit of that
    widest: float  # what holds a box of this side is background. This and the rest in diameters
    level_reach: float
    blur: float


class Fitted:
    # The survey. Widths and areas are in the pixels of an octave.
    first_blur = 1.0
    blur = 0.7
    least_first_area = 7
    least_area = 45
    most_area = 1000
    least_fill = 0.85  # of a region's ellipse
    most_border = 0.55  # of its outline
    most_foreground = 0.7  # no threshold is tried that takes in more of the image
    alike = 0.3  # the spread, in the logarithm, of sizes that count as one kind
    calm = 0.15  # the share of the image that is taken to be background
    steep = 7.0  # an outline's step, over that between neighbours there
    cap = 2.0  # a step counts for no more than this many typical ones
    described = 2.5  # times the sensitivity, once diameter and polarity are given
    doubtful = 0.6  # the least contrast assumed where nothing stands out, of one that was given
    lead = 3.0  # a crowd's lead over the other sign, in standard deviations
    majority = 1.6  # and as a ratio

    # Stains, in natural optical densities.
    flare = 0.1  # stray light, as a share of the range
    glass = 0.15  # what absorbs less green is no tissue
    pink = 0.2  # the share of the stained pixels that is taken for pure eosin
    eosin = 0.4  # the most red that it absorbs for each unit of green
    eosin_range = 0.3, 0.8  # the tissue's green, from that without eosin to that with plenty
    crosstalk = 0.3  # the DAB that haematoxylin of another shade may seem to hold
    stain_noise = 0.5  # against that of the channels, most of which is common to them and cancels

    # The foreground.
    usual = Look(edge=0.42, faintest=0.12, haze=1.4, widest=2.0, level_reach=0.22, blur=0.0)
    slide = Look(edge=0.55, faintest=0.32, haze=0.5, widest=3.0, level_reach=0.35, blur=0.08)
    shelf = 3.5  # the least contrast assumed, over the height of the cytoplasm around an object
    most_haze = 0.75  # the most that haze and cytoplasm may ask, of the typical contrast

    # In diameters.
    cell = 0.125
    background_reach = 1.0
    rounding = 0.008  # the weight without noise

    trust = 0.02  # in the first guess of a field, against the voxels near by
    start = 0.85  # an object's mean over its peak, as a first guess

    # Splitting, in diameters.
    smoothing = 0.05
    relief = 0.5  # the depth that an object's full brightness counts for
    smallest = 0.2
    largest_hole = 0.7
    fibre = 4.0  # what is this long, thicker than an object and yet slender, is not one

    # Debris has little merit: the logarithm of its step, and these for each flaw.
    small = 1.2  # the logarithm of its diameter
    ragged = 11.0  # the share of its ellipse that it leaves empty
    blunt = 7.5  # the share of its outline that has no edge
    worst_shape = 2.6  # the two together, so that a clear object may have any shape
    least_merit = -3.45
    least_step = 0.06  # of the typical height, over an object's surroundings
    significant = 8.0  # that step, in standard deviations of the mean of noise
    quiet = 0.03  # the noise that may be left where seams are sought, of the typical height

    # What each sign of two objects counts for. A cut stays where their sum is above `doubt`.
    neck = 6.0  # how much narrower the cut is than the thinner piece
    seam = 6.0  # how much darker it is than the darker piece
    shape = 25.0  # how much better two ellipses fit than one
    smaller = 0.35  # the smaller piece's size against the typical one, in the logarithm
    both = 1.0  # that of the two together
    focus = 1.05  # in a stack, no cut stays that is this much brighter than both pieces
    doubt = 1.8
    plain = 0.985  # a shape that fills this much of its ellipse is one object
