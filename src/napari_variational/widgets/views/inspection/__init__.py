"""What segmentation panels offer for looking at a result, measuring it and exporting it."""
