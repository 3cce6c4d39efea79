"""Files that keep changing."""
