"""Studies that run many fits: `simulate`, `compare` and `backtest`."""
