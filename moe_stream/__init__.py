"""Valid confidence intervals from a few true labels and many predictions."""
