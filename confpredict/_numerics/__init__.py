"""Linear algebra and selection that the methods share."""
