"""Position and market files, read as people save them."""
