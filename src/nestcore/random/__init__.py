"""Random numbers, each a pure function of a key and a position."""
