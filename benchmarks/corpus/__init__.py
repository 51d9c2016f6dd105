"""Seeded supports in every form of input, a row for each run, and a comparison of two commits."""
