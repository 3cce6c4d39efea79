"""One reader for each kind of file. `tables.opening` picks among them."""
