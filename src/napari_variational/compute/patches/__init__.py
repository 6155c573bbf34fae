"""Restoration from similar patches."""
