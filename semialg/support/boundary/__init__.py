"""The support's own inequalities, from a fit of boundary and density to the moments."""

from semialg.support.boundary.refinement import refine

__all__ = ["refine"]
