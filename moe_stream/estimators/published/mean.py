"""The published mean."""

from dataclasses import dataclass

import numpy as np

from moe_stream.estimators.published.mixing import counts_unlabeled, mean_weights
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.intervals import Wald
from moe_stream.inference.level import NORMAL
from moe_stream.summaries.arrays import Floats


@dataclass(frozen=True)
class RectifiedMean:
    """With n labels the variance is `residual / n + unlabeled`."""

    estimate: float
    residual: float
    unlabeled: float
    weights: Floats
    singular: bool

    @classmethod
    def of(cls, evidence: Evidence) -> "RectifiedMean":
        f, unlabeled = evidence.f, evidence.unlabeled
        beta, singular = mean_weights(evidence)
        line = np.append(-beta, 1.0)
        residual = max(float(line @ evidence.labeled.covariance[f.start :, f.start :] @ line), 0.0)
        spread = max(float(beta @ unlabeled.covariance[f, f] @ beta), 0.0) / unlabeled.count
        estimate = evidence.origin[-1] + beta @ unlabeled.mean[f]
        return cls(estimate, residual, spread * counts_unlabeled(evidence), beta, singular)

    def spread(self, n: int) -> Wald:
        return Wald(self.estimate, self.residual / n + self.unlabeled, NORMAL)
