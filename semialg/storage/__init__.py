"""Saved results and output folders."""
