"""The moment relaxation of a polynomial optimization problem."""
