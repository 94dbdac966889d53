"""Samples that a PC stamps as it reads them from a port, whose true times are known."""

import numpy as np
import pytest

from steadyloop import assess
from steadyloop.logs._clock import set_clock

DT, PERIOD = 0.004, 0.3
TIME = DT * np.arange(2500)


def stamps_of(time, wait, per_line=0.0, digits=3):
    """After each `wait()` the PC reads all that has come, and takes `per_line` to stamp a line."""
    stamps, now = [], 0.0
    while len(stamps) < len(time):
        now += wait()
        for _ in range(np.searchsorted(time, now, "right") - len(stamps)):
            stamps.append(now)
            now += per_line
    return np.round(stamps, digits)


def readings(time, rng):
    return np.sqrt(2) * np.sin(2 * np.pi * time / PERIOD) + 0.05 * rng.normal(size=len(time))


READERS = {
    "quick": lambda r: stamps_of(TIME, lambda: r.uniform(0, 0.012)),
    "uneven": lambda r: stamps_of(TIME, lambda: r.exponential(0.1)),
    "long stalls": lambda r: stamps_of(TIME, lambda: r.uniform(0, 2)),
    "rare stalls": lambda r: stamps_of(TIME, lambda: 0.016 + r.random() * (r.random() < 0.01)),
    "a stamp for each line": lambda r: stamps_of(TIME, lambda: r.uniform(0, 0.3), 4e-5, 6),
    "slow lines": lambda r: stamps_of(TIME, lambda: 0.001 + 0.2 * (r.random() < 0.002), 0.0015, 4),
    "a coarse clock": lambda r: (
        stamps_of(TIME, lambda: r.uniform(0, 0.05), 0, 6) // 0.0156 * 0.0156
    ),
}


@pytest.mark.parametrize("reader", READERS)
def test_the_device_s_clock_is_recovered(reader):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        clock = set_clock(READERS[reader](rng), readings(TIME, rng))
        np.testing.assert_allclose(clock.time, TIME, rtol=2e-3, atol=0.3 * DT)
        assert np.ptp(np.diff(clock.time)) < 1e-9


def test_the_assessment_is_that_of_the_true_times():
    rng = np.random.default_rng(0)
    found = assess(readings(TIME, rng), time=READERS["long stalls"](rng))
    assert (found.period, found.dt) == pytest.approx((PERIOD, DT), rel=2e-3)
    assert found.expected_reduction == pytest.approx(20, rel=0.1)


def test_lost_samples_stay_a_gap():
    time = TIME + 1.234 * (TIME > 3) + 0.4 * (TIME > 7)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        clock = set_clock(stamps_of(time, lambda r=rng: r.uniform(0, 0.1)), readings(time, rng))
        assert np.quantile(abs(clock.time - time), 0.98) < 2 * DT


@pytest.mark.parametrize(
    "time",
    [
        TIME + 2.07 * (np.arange(len(TIME)) // 100),
        np.sort(np.random.default_rng(0).uniform(0, 10, 2500)),
        np.delete(TIME, [300, 900, 901, 1700]),
    ],
    ids=["in bursts", "at random", "with dropouts"],
)
def test_samples_that_were_taken_unevenly_keep_their_times(time):
    clock = set_clock(time, readings(time, np.random.default_rng(1)))
    np.testing.assert_allclose(clock.time, time - time[0], atol=0.1 * DT)
