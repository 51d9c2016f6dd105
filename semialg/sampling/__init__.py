"""Uniform points of a real variety: slices, path tracking and nets."""
