"""Curves drawn in one stroke and fitted to the moments: free, or tethered to equations."""
