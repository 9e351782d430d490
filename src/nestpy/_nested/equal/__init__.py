"""`Uniform` and `Jackknife`: the same number of inner samples in every scenario."""
