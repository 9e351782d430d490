"""`Regression`: least-squares Monte Carlo."""
