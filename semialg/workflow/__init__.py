"""Recipes, their task graph, and its execution by dask."""
