"""Checks of a fit: on test rows, or on the training scores alone."""
