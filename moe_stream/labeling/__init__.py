"""Which rows to label next, and the sheet that lists them."""
