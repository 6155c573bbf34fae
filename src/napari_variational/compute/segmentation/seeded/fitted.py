"""The constants of `grow_from_seeds` that were fitted on images."""


class Fitted:
    reach = 1.6  # times the distance between the inside strokes and the loop around them
    smoothing = 0.6  # voxels, at least
    quiet = 0.12  # the noise that smoothing leaves, as a share of the contrast
    bandwidth = 0.1  # of the histograms, as a share of the contrast
    locality = 0.5  # the distance over which a stroke's intensities count, in gaps
    remote = 0.02  # what all strokes count for everywhere
    # The cost of a step, for the distance over edges and for that over unlike intensities.
    flat_cost, steepest, steep_share = 0.1, 6.0, 0.05
    like_cost = 0.04
    # What is added to both distances before they are compared.
    edge_offset, like_offset = 1.0, 0.3
    # The force is a sum with these factors.
    by_edges, by_likeness, by_intensity, by_shape, bias = 3.2, 1.5, 0.2, 1.5, 0.0
    detail = 1.0  # of the intensities that a coarse grid cannot hold
    weight = 1.2  # of the boundary, for each voxel of the structure's thickness
    edge = 2.0  # a squared gradient that halves the boundary's cost, over the usual one
    unlike = 3.5  # standard deviations from a stroke's intensity, where no outside is marked
    cytoplasm = 0.3  # the outline's level, from the background to that around the nuclei
