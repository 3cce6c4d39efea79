"""A campaign: one SQLite file that holds items, verdicts and labels, with a streaming state as its cache."""
