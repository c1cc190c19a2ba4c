"""Warnings about a design that can be fitted, but is probably not what was meant."""
