"""Penalized terms, a file for each: their columns, and what they learn from the rows."""
