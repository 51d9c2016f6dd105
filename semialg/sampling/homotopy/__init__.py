"""Witness sets and path tracking, for varieties with several curved equations."""
