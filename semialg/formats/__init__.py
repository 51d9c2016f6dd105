"""Files in and out: readers, exports, plots and the report."""
