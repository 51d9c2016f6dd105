"""Parametric curves fitted to the moments: free, or constrained to equations."""
