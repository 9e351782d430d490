"""`Screening`: an interval for VaR by ranking and selection."""
