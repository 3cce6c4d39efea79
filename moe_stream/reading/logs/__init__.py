"""The logs of evaluation and labeling tools, each known by its content. `detection` picks among them."""
