"""Panels that offer more than a declaration gives. A file has its model's name and a `PANEL`."""
