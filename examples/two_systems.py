"""Is system A better than B on the same prompts? Estimate the mean of the differences. The data is simulated.

The two answers to a prompt are not independent, so `Grouped.difference` does not apply. A row is a prompt, and a
labeled row has both of its answers labeled.
"""

import numpy as np

import moe_stream as ms

PROMPTS, LABELED, GAP = 20_000, 200, 0.15


def main() -> None:
    rng = np.random.default_rng(0)
    ease = rng.normal(size=PROMPTS)
    a, b = (ease + shift + rng.normal(0, 0.6, PROMPTS) for shift in (GAP, 0))
    # The judge likes B's style, enough to rank the systems wrongly.
    judge_a, judge_b = a + rng.normal(0, 0.25, PROMPTS), b + 0.3 + rng.normal(0, 0.25, PROMPTS)
    labeled = rng.permutation(PROMPTS) < LABELED

    state = ms.Accumulator(experts=["judge"], label="A - B")
    state.update(judge_a - judge_b, y=np.where(labeled, a - b, np.nan))
    result = state.mean()
    print(result)
    print(f"P-value for no difference: {result.pvalue(0):.2g}.")
    print(f"The judge alone says {np.mean(judge_a - judge_b):+.3f}. The simulation's true difference is {GAP:+}.")


if __name__ == "__main__":
    main()
