"""Studies that run many fits: simulations, and comparisons on the user's own data."""
