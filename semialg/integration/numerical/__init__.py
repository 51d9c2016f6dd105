"""Moments by quadrature and Monte Carlo."""
