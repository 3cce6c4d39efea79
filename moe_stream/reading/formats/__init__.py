"""A `Table` for each file format. `reading.opening` chooses among them."""
