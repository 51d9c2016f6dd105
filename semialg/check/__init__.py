"""The last check: a finished set against the input, with nothing taken from how the set was found."""
