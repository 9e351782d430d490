"""A small vector machine that runs a book's traced arithmetic on tiles of paths."""
