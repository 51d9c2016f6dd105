"""Nodes on the carrier, and pieces of it with movable edges."""
