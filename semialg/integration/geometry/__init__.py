"""A declared region taken apart exactly."""
