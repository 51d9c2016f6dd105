"""Task graphs on dask. Nothing here knows of moments."""
