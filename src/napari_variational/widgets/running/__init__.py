"""Solving off the GUI thread, with its buttons and its progress."""
