"""NumPy arithmetic on stand-ins for paths, recorded once and run by the vector machine."""
