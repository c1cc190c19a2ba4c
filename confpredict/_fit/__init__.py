"""A fit: the request, the one path that assembles it, and its answers for new rows."""
