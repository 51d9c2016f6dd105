"""Everything that sees a problem's objective or constraints: its relaxation, and the check on minimizers."""
