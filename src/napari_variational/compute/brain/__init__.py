"""Brain MRI."""
