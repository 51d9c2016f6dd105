"""Uniform points from local moves alone: no slices, no witness set, and no cost in the degree."""
