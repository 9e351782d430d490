"""Walks on error margins, and their priority queue."""
