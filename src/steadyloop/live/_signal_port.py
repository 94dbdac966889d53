"""Passes the signals of a step to the law: in one call, once their number is known."""

import math
import struct
from typing import Any

from steadyloop.law._loop import Loop
from steadyloop.live._cues import as_signals
from steadyloop.live._kernel import kernel


class SignalPort:
    __slots__ = ("_count", "_loop", "_pack", "_values")

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._values: Any = loop.learner.signals.readings.signals
        self._expect(loop.learner.signals.readings.count)

    def _expect(self, count: int) -> None:
        self._count, self._pack = count, struct.Struct(f"{count}d").pack_into

    def tell(self, signals: Any) -> None:
        """Nothing changes unless all are accepted."""
        if type(signals) is float:
            signals = (signals,)
        if type(signals) is list or type(signals) is tuple:
            try:
                return self._pack(self._values, 0, *signals)
            except struct.error:  # It has written zeros, which must not pass for readings.
                self._pack(self._values, 0, *[math.nan] * self._count)
        values = as_signals(signals, self._count)
        if len(values) == self._count:
            return self._pack(self._values, 0, *values)
        for index, value in enumerate(values):
            kernel.tell_signal(self._loop, index, value)
        return self._expect(len(values))
