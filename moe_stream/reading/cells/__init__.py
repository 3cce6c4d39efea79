"""From the text of cells to checked numbers and keys."""
