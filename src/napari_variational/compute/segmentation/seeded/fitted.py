"""The constants of `grow_from_seeds` that were fitted on images.

A gap is the usual distance between the inside strokes and the loop around them.
"""


class Fitted:
    reach = 2.6  # times the furthest distance between the inside strokes and the loop
    finest = 12  # blocks across a gap, beyond which a sharp edge would count for too little
    smoothing = 0.45  # voxels, at least
    quiet = 0.12  # the noise that smoothing leaves, as a share of the contrast
    bandwidth = 0.1  # of the histograms, as a share of the contrast
    locality = 0.75  # the distance over which a stroke's intensities count, in gaps
    remote = 0.02  # what all strokes count for everywhere
    # The cost of a step, for the distance over edges and for that over unlike intensities.
    flat_cost, steepest, steep_share = 0.1, 6.0, 0.05
    like_cost = 0.03
    # What is added to the distances before their logarithm is taken.
    edge_offset, like_offset, way_offset = 1.0, 0.3, 0.05
    way = 0.25  # gaps over unlike intensities, beyond which the distance counts against a voxel
    small = 10  # voxels of a gap; at twice that, the way is twice as long
    # The force is a sum with these factors.
    by_edges, by_likeness, by_intensity, by_way, by_shape = 4.3, 0.9, 0.4, 1.8, 1.5
    dab, dab_of_longest = 1.5, 0.8  # its greatest length: in gaps, and against the longest stroke
    handicap = 0.3  # the distance that a dab starts with, against that of the nearest stroke
    weight = 1.8  # of the boundary, times the root of the structure's thickness in voxels
    edge = 2.0  # a squared gradient that halves the boundary's cost, over the usual one
    unlike = 2.0  # standard deviations from a stroke's intensity, where no outside is marked
    crest = 2.0  # what a membrane's height counts for, beside its slope
    cytoplasm = 0.2  # the outline's level, from the background to that around the nuclei
