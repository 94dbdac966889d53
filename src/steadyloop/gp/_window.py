"""The training set: the newest samples, or all of them."""

import numpy as np
from numpy.typing import NDArray


class Window:
    """Keeps the last `length` samples, oldest first, or every sample if `length` is None."""

    def __init__(self, width: int, length: int | None) -> None:
        self.length = length
        self.inputs = np.zeros((0, width))
        self.targets = np.zeros(0)

    def __len__(self) -> int:
        return self.targets.size

    def add(self, point: NDArray[np.float64], target: float) -> None:
        """Append a sample, and drop the oldest if the window is full."""
        # Copying costs nothing beside the cubic cost of the fit that follows.
        first = 0 if self.length is None else max(0, len(self) + 1 - self.length)
        self.inputs = np.concatenate((self.inputs[first:], point[None, :]))
        self.targets = np.concatenate((self.targets[first:], (target,)))
