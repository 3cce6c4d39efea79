"""Summarise shards in several processes and merge the states. Only states travel. The data is simulated."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import moe_stream as ms

SLOPE = 0.5


def summarise(shard: int, rows: int = 250_000) -> ms.Accumulator:
    """Each shard starts from an empty state, and is labeled at the same rate."""
    rng = np.random.default_rng(shard)
    length = rng.normal(size=rows)
    rating = 3 + SLOPE * length + rng.normal(size=rows)
    state = ms.Accumulator(experts=["large", "small"], covariates=["length"], label="rating")
    state.update(
        {
            "length": length,
            "large": rating + 0.3 * length + rng.normal(0, 0.3, rows),  # It overrates long answers.
            "small": 20 * rating + rng.normal(0, 15, rows),
            "rating": np.where(rng.random(rows) < 0.0003, rating, np.nan),
        }
    )
    return state


def main() -> None:
    with ProcessPoolExecutor(max_workers=2) as pool:
        total = ms.merge(pool.map(summarise, range(8)))
    print(f"{total.ols()}\nThe simulation's true slope is {SLOPE}.")


if __name__ == "__main__":
    main()
