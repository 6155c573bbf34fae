from cases import Case

NO_HEAD = {
    "test_memory_estimate_covers_what_a_voxel_costs": (
        "it warns that the large phantom is no head; tests/compute/brain measures a head"
    )
}
CASES = [Case("brain_mask", exceptions=NO_HEAD)]
