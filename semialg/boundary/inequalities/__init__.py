"""From a fitted set to inequalities that describe it."""
