"""The layers that show results, and the viewer's events."""
