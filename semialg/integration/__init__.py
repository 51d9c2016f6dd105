"""Moments of declared measures, by closed forms and by quadrature."""
