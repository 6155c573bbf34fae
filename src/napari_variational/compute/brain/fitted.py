"""The brain models' constants that were chosen on scans. Lengths are in mm."""


class Fitted:
    # The head around the template's brain: where each layer ends, and how much that varies.
    csf_ends, bone_ends, marrow_ends, scalp_ends = (1.0, 1.0), (5.0, 1.5), (10.0, 2.5), (18.0, 4.5)
    base_ends = (6.0, 3.0)  # the bone under the brain
    # The mean and the deviation of intensities before any is known, where tissue has 1.
    brain_like, bone_like, scalp_like, air_like = (1.0, 0.25), (0.3, 0.3), (1.1, 0.7), (0.0, 0.12)
    stray = 0.03  # the share of voxels that belong to no class

    # The affine fit.
    usual_size = 0.91  # of an adult's brain, in lengths of the template's
    usual_litres = (3.2, 1.4)  # of a head, and of a stripped brain
    tilt = 25.0  # degrees between starts
    cut_off = 18.0  # how far short of the top of the head slices often end
    shape_stiffness, size_stiffness = 3.0, 0.3  # the cost of a squared strain, in nats a voxel
    # For each stage: the template's blur, voxels, rounds, and the maps that go on.
    stages = ((5.0, 600, 7, 8), (2.5, 2000, 7, 2), (0.0, 6000, 8, 1))
    pace, momentum = 1.0, 0.7
    fixed_rounds = 3  # before the first histograms change
    last_stage = (30000, 12)  # voxels and rounds

    # The warp, and the shading that is divided out before it.
    warp_sigmas = (16, 16, 12, 12, 9, 9, 9, 7, 7, 7)
    warp_pace, warp_damping, warp_diffusion = 0.85, 0.3, 3.5  # from a pace of 1.5, it swings
    reach = 7.0  # around the brain; what lies further out has no say
    shading_degree, shading_stiffness, shading_outlier, shading_reach = 4, 1e-5, 0.12, 8.0

    # What is read off the fit.
    good_fit, sure_fit = 0.5, 0.55  # one that is trusted, and one that ends the search
    header_doubt = 0.05  # the fit that another orientation must gain over the stated one
    pure_chance, pure_depths = 0.75, (12.0, 4.0, 8.0)  # where each tissue's intensity is read
    flair_line = (0.15, 0.5)  # its slope, and the CSF at which grey and white matter are even
    intracranial_ml = 2200.0  # of the template
    scalp_level = 0.25  # above which a voxel is not air
    least_scalp = 0.15  # the share of the scalp's place that is filled in a whole head

    # The brain's surface.
    tension = 3.0  # the weight of the area at strength 1
    rim = 2.4  # of CSF around the template's brain, which belongs to the mask
    band = 2.0  # from there, at which the prior outweighs any intensity
    dark = 0.6  # without a template, as a share of tissue: below it lie bone and air
    inner_shell, outer_shell = (-5.0, 1.0), (2.5, 8.0)  # whose intensities are compared
    odds_gain, odds_limits = 0.7, (-2.5, 1.5)

    # How far the template moves the boundary of white matter, as a share of its contrast with grey.
    nuclei_lean, pallidum_lean, stem_lean, cerebellum_lean = 0.3, 0.4, 0.25, 0.3
    cortex_slant = (-0.08, 0.11, -0.18)  # for 100 mm sideways, forwards and upwards
    lean_by_depth = ((0.0, 15.0), (-0.09, 0.02))
    cerebrum_begins = (-50.0, -35.0)  # upwards
    flair_leans = (0.7, 0.3)  # by the template's tissues, and in the brainstem
    # Where, from the template's surface, what looks like tissue begins to count as CSF.
    rim_start, t2_rim_start = 0.3, -0.4
    rim_width, cortex = 2.0, 3.0

    # The bias field, whose logarithm is a polynomial.
    bias_degree = 4
    bias_stiffness = 4e-3  # for each degree; keeps the field from following the anatomy
    guided_stiffness = (5e-4, 5e-4, 1e-3, 1e-3)  # by degree, with the template to guide it
    feigned_bias = (0.005, 0.012)  # the deviation that anatomy alone feigns: tilted, and curved
    say = (0.0, 0.4, 1.0)  # of each tissue; grey matter differs more from one part to another
    # Nearly all CSF shares its voxels with tissue, so only the very darkest shows its intensity.
    pure_csf, usual_start = 0.3, (40, 88)  # percentiles; the last two start grey and white matter

    # Lesions.
    lesion_tissue, lesion_blur = 0.85, 4.0  # the template's share of tissue where they are sought
    lesion_limit = 4.0  # median misfits, beyond which a voxel counts as wholly unusual
    lesion_level, lesion_ml = 0.5, 4.0  # how unusual a neighbourhood must be, and how large

    faint = 2.0  # the contrast to noise below which grey and white matter are uncertain
    adult_ml = (800, 2400)  # the totals that an adult head can have
