"""Exact moments."""
