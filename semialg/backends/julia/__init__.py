"""Optional back ends in Julia. Only the worker process ever imports juliacall."""
