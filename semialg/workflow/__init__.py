"""Recipes, their task graph, and how it is run."""
