"""Feed a model's scores as they arrive, and ask at any time. No row is kept by this script. The data is simulated."""

from collections.abc import Iterator

import numpy as np

import moe_stream as ms

PASS_RATE = 0.8


def scored_batches(batches: int = 50, size: int = 2_000) -> Iterator[dict[str, np.ndarray]]:
    """Stands in for an evaluation loop. A coin decides which rows get a true label."""
    rng = np.random.default_rng(0)
    for _ in range(batches):
        passed = rng.random(size) < PASS_RATE
        yield {
            "judge": np.clip(0.3 + 0.6 * passed + rng.normal(0, 0.15, size), 0, 1),
            "reward": 4 * passed + rng.normal(0, 2, size),
            "passed": np.where(rng.random(size) < 0.005, passed, np.nan),
        }


def main() -> None:
    state = ms.Accumulator(experts=["judge", "reward"], label="passed")
    for number, batch in enumerate(scored_batches(), 1):
        state.update(batch)
        if number % 10 == 0:
            # anytime=True, because we look again and again.
            result = state.mean(anytime=True)
            print(f"batch {number}: {result.n_labeled} labels, [{result.low:.3f}, {result.high:.3f}]")
    print(f"\n{state.mean(anytime=True)}\nThe simulation's true rate is {PASS_RATE}.")


if __name__ == "__main__":
    main()
