"""Mumford–Shah models whose result is a set of edges."""
