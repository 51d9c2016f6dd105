"""Models of the measure, their fit to the moments, and the search among them."""
