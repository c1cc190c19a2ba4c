"""The object that `conformal` returns, and its pickled state."""
