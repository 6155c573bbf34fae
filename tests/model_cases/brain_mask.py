from cases import Case

FIXED_COST = {
    "test_memory_estimate_covers_what_a_voxel_costs": (
        "the template's fixed cost hides a small phantom's voxels; tests/compute/brain covers it"
    )
}
CASES = [Case("brain_mask", exceptions=FIXED_COST)]
