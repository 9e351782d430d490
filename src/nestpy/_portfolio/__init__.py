"""Books of positions, their markets, and the sampler that a book becomes."""
