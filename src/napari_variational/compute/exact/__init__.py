"""Total variation, minimised exactly by minimum cuts."""
