"""The support's own inequalities, from a fit of boundary and density to the moments."""
