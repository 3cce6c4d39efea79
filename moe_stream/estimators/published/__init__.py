"""The algorithms of Gu, Kong and Xia (arXiv 2604.27892), as published.

The unlabeled rows are those fed without a label. Variances divide by the count and critical values are normal.
"moe" takes its variance from the labeled rows alone; "moe+" adds that of the unlabeled term; "moe++" also picks the
weights that minimise the total; "ppi" is "moe+" with equal weights that sum to one.
"""
