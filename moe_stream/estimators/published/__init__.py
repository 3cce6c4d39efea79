"""The algorithms of Gu, Kong and Xia (arXiv 2604.27892), as published.

The unlabeled rows are those fed without a label. Variances divide by the count and critical values are normal.
"moe" takes its variance from the labeled rows alone; "moe+" adds that of the unlabeled term; "moe++" also picks the
weights that minimise the total; "ppi" is "moe+" with equal weights that sum to one.

Below, a tilde marks the unlabeled rows and S is the sigmoid. The weights β are 0 where their system is singular.

Mean. β = Cov(f)⁻¹Cov(f, y). The estimate is mean(f̃ᵀβ) − mean(fᵀβ − y), with variance Var(y − fᵀβ)/n.

Quantile. At each of up to 1,000 labeled values t, β descends from the mean's on
Q = Var(S((t − y)/h) − S((t − fᵀβ)/h)), with h = n^(−1/3). The set keeps t where |m(t)| ≤ z√(Q/n), for
m(t) = mean S((t − f̃ᵀβ)/h) + mean(S((t − y)/h) − S((t − fᵀβ)/h)) − q.

Least squares. β = H⁻¹r, from the residuals of f and y on x, weighted by xᵀΣ⁻²x. The estimate is
OLS(x̃, f̃ᵀβ) − OLS(x, fᵀβ − y), with the sandwich covariance.

Logistic regression. β minimises the trace of W = Cov(x(fᵀβ − y)). The set keeps θ where each |m_s| ≤ z_{α/2d}√(W_ss/n),
for m(θ) = mean(x̃(f̃ᵀβ − S(x̃ᵀθ))) − mean(x(fᵀβ − y)). Poisson regression has exp in place of S.

M-estimator. At each θ, β minimises the trace of W = Cov(g(x, y) − g(x, F)), which divides by n − 1. The set is as
above, for m(θ) = mean g(x̃, F̃) + mean(g(x, y) − g(x, F)). The `mixture` F is fᵀβ for "linear", the same with
‖β‖₁ ≤ `radius` for "l1", log Σ exp(β_k f_k) for "softmax", and S(fᵀβ) for "sigmoid".

Where the paper gives a set, the estimate is the root of m and `contains` is the set's own test. `low` and `high` bound
the part of the set around the root, and are infinite where it is unbounded. A set's p-values are exact at its own level
and approximate at others.
"""
