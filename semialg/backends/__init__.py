"""Optional back ends, loaded by name."""
