"""`Dynamic`: inner samples in stages, with early stops."""
