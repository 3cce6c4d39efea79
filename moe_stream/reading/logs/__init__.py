"""The logs of evaluation and labeling tools. `detection` recognizes each by its content."""
