"""Polynomials as arrays, monomial orders, moment sequences, and sympy in and out."""
