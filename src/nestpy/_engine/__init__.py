"""Scheduling: blocks of work, the threads or executor that run them, and progress."""
