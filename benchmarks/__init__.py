"""`python -m benchmarks` times confpredict beside its peers, and compares interval widths."""
