"""What is printed: tables of numbers, the notes beside them, and their four renderings."""
