"""Model measures that are fitted to the moments."""
