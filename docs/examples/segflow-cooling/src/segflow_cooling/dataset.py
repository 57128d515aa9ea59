import numpy as np

import segflow


class Oven(segflow.Dataset):
    """An oven that heats up, then is switched off."""

    def example(self, split: str, index: int, rng: np.random.Generator) -> segflow.Example:
        times, change = np.linspace(0, 20, 120), int(rng.integers(40, 80))
        values = 120 - 100 * np.exp(-rng.uniform(0.2, 0.5) * times)
        since = times[change:] - times[change]
        values[change:] = 20 + (values[change] - 20) * np.exp(-rng.uniform(0.2, 0.5) * since)
        return segflow.Example(times, values + rng.normal(0, 0.5, 120), [change])
