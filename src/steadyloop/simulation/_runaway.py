"""Telling a signal that diverges from one that is merely large in its units."""

import bisect

# Nothing below this many times the size that was to be expected, or than 1, is called divergence.
_FAR = 1e12
_STRETCH = 1e3  # The growth that is timed, twice in a row.
# Exponential growth takes equally long each time. The rise of a stable plant from rest, as a power
# of time below the 17th, takes longer than this the second time, and a jump takes no time at all.
_EVEN = 1.5
_RECORD_STEP = 1.01  # A record is kept when it beats the last by this much.


class Runaway:
    """Watches the size of a signal for exponential growth, far past what was to be expected.

    Call `diverges` with each size above `record`. Smaller ones say nothing.
    """

    def __init__(self, expected: float) -> None:
        self.record = 0.0
        self._expected = max(1.0, expected)
        self._times: list[float] = []
        self._sizes: list[float] = []

    @property
    def far(self) -> bool:
        """Whether it has been far larger than expected, growing or not."""
        return self.record > _FAR * self._expected

    def accelerates(self, time: float, size: float) -> bool:
        """Whether `size` is a record, reached no slower than by exponential growth."""
        if not self._sizes or size < self._sizes[-1]:
            return not self._sizes
        middle = max(bisect.bisect(self._sizes, size / _STRETCH) - 1, 0)
        return time - self._times[middle] <= _EVEN * (self._times[middle] - self._times[0])

    def diverges(self, time: float, size: float, expected: float = 0.0) -> bool:
        """Note a `size` at `time`, and return whether the signal has now diverged."""
        if not size > self.record:
            return False
        self._times.append(time)
        self._sizes.append(size)
        self.record, self._expected = _RECORD_STEP * size, max(self._expected, expected)
        if size <= _FAR * self._expected:
            return False
        middle = bisect.bisect(self._sizes, size / _STRETCH) - 1
        first = bisect.bisect(self._sizes, self._sizes[middle] / _STRETCH) - 1
        if middle < 0 or first < 0:
            return False
        earlier, later = self._times[middle] - self._times[first], time - self._times[middle]
        return earlier / _EVEN <= later <= earlier * _EVEN
