"""Boxes, distances, thinning and projection. No moments and no sympy."""
