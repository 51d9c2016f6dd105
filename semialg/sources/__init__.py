"""Declarations of where moments come from."""
