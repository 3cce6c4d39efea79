"""Views that rename, add, choose and pivot a table's columns and rows. `recipe` puts them in order."""
