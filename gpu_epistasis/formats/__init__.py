"""Readers of what users give us."""
