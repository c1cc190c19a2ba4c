"""Penalized terms: their protocol, what they learn from the rows, and a file for each kind."""
