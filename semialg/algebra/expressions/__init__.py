"""The sympy end: parsing, checking and storing expressions."""
