"""Summaries in, results out. Nothing here reads a file or changes a state."""
