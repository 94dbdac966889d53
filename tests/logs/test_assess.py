"""The estimate, on simulated loops whose period and noise are known."""

import json

import numpy as np
import pytest
from scipy import signal

from steadyloop import InputError, assess
from steadyloop.logs._fit import Family, Fit, Window
from steadyloop.logs._spectrum import Spectrum

DT, PERIOD = 0.01, 0.737

# A lag of 30 samples with two of delay, under PI control, in powers of 1/z.
PLANT = [0, 0, 0, 1 / 30], [1, -29 / 30]
OPEN = np.convolve(PLANT[1], [1, -1])
CLOSED = np.polynomial.polynomial.polyadd(OPEN, np.convolve(PLANT[0], [3.2, -3.0]))

LOADS = {
    "sine": np.sin,
    "harmonics": lambda a: sum(np.sin(k * a + k) / k for k in (1, 2, 3, 5, 7)),
    "weak fundamental": lambda a: 0.15 * np.sin(a) + np.sin(2 * a + 1),
    "missing fundamental": lambda a: np.sin(2 * a) + np.sin(3 * a + 1),
    "gear mesh": lambda a: 0.5 * np.sin(a) + np.sin(13 * a),
    "corners": lambda a: signal.sawtooth(a, 0.3),
    "pulses": lambda a: np.exp(30 * (np.cos(a) - 1)),
}


def angle(periods):
    return 2 * np.pi * np.arange(int(periods * PERIOD / DT)) * DT / PERIOD


def loop(load, noise, seed=0):
    """The measured error from rest under `load`, and the reduction that its noise allows."""
    clean = signal.lfilter(np.convolve(PLANT[0], [1, -1]), CLOSED, load + 0.5)
    later = slice(len(load) // 2, None)
    hiss = noise * clean[later].std() * np.random.default_rng(seed).normal(size=len(load))
    hiss = signal.lfilter(OPEN, CLOSED, hiss)
    return clean + hiss, (clean + hiss)[later].std() / hiss.std()


def assert_near(found, allowed, period=PERIOD):
    assert found.period == pytest.approx(period, rel=0.01)
    assert allowed / 2 < found.expected_reduction < allowed * 1.25
    assert found.reduction_range[0] <= found.expected_reduction <= found.reduction_range[1]


@pytest.mark.parametrize("noise", [0.001, 0.05, 1.0])
@pytest.mark.parametrize("load", LOADS)
def test_periodic_loads(load, noise):
    error, allowed = loop(LOADS[load](angle(60)), noise)
    found = assess(error, dt=DT)
    assert_near(found, allowed)
    assert found.period_range is None


def test_unrelated_tones_get_their_own_shares():
    a = angle(50)
    noise = 0.01 * np.random.default_rng(0).normal(size=len(a))
    found = assess(2 * np.sin(a) + np.sin(1.51 * a) + noise, dt=DT)
    assert [each.period for each in found.periods] == pytest.approx([PERIOD, PERIOD / 1.51], 1e-3)
    assert [each.share for each in found.periods] == pytest.approx([0.8, 0.2], abs=0.02)
    assert_near(found, np.sqrt(2.5) / 0.01)


def test_many_close_tones_are_not_mistaken_for_harmonics():
    hours, rng = np.arange(8760), np.random.default_rng(0)
    tides = {12.4206: 17, 23.9345: 15, 25.8193: 8, 12.0: 5.5, 24.0659: 4.5, 12.6583: 3.4}
    level = sum(size * np.sin(2 * np.pi * hours / period + size) for period, size in tides.items())
    found = assess(level + signal.lfilter([0.6], [1, -0.99], rng.normal(size=8760)), dt=1)
    assert [each.period for each in found.periods] == pytest.approx(list(tides), rel=1e-3)
    assert 0.9 < sum(each.share for each in found.periods) < 1


@pytest.mark.parametrize("noise", [0.003, 0.3])
def test_a_drifting_period_is_tracked(noise):
    a = angle(80)
    a = a * (0.9 + 0.1 * a / a[-1])  # The frequency rises from 0.9 to 1.1 times the nominal.
    error, allowed = loop(np.sin(a) + 0.4 * np.sin(2 * a), noise)
    found = assess(error, dt=DT)
    assert_near(found, allowed)
    assert found.period_range == pytest.approx((PERIOD / 1.1, PERIOD / 0.9), rel=0.04)
    assert "drifts between" in str(found)
    assert "log its angle" in " ".join(found.warnings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["random", "walk", "steps", "resonance"])
def test_nothing_is_promised_where_nothing_repeats(kind, seed):
    rng = np.random.default_rng(seed)
    white = rng.normal(size=5000)
    error = {
        "random": loop(signal.lfilter([1], [1, -0.99], white), 0.01)[0],
        "walk": white.cumsum(),
        "steps": loop(white[np.cumsum(rng.random(5000) < 0.004)], 0.01)[0],
        "resonance": signal.lfilter([1], [1, -2 * 0.99 * np.cos(0.15), 0.99**2], white),
    }[kind]
    found = assess(error, dt=DT)
    assert found.expected_reduction <= 1.2
    assert found.verdict != "worth trying"


def test_a_waveform_that_stops_before_the_last_third_earns_nothing():
    a = angle(60)
    error = np.sin(a) * (a < 0.6 * a[-1]) + 0.3 * np.random.default_rng(0).normal(size=len(a))
    found = assess(error, dt=DT)
    assert found.expected_reduction < 1.05
    assert [each.period for each in found.stretches] == [pytest.approx(PERIOD, rel=0.01), None]
    assert "only in an earlier stretch" in str(found)


@pytest.mark.parametrize(
    ("change", "size", "ratio"), [(0.5, 0.3, 1.2), (0.7, 1, 2.7), (0.3, 1, 0.8)]
)
def test_stretches_with_periods_of_their_own(change, size, ratio):
    a = angle(50)
    error = np.where(a < change * a[-1], np.sin(a), size * np.sin(ratio * a))
    found = assess(error + 0.03 * np.random.default_rng(0).normal(size=len(a)), dt=DT)
    first, last = found.stretches
    assert (first.period, last.period) == pytest.approx((PERIOD, PERIOD / ratio), rel=1e-3)
    assert (first.end, last.start) == pytest.approx((change * 50 * PERIOD,) * 2, abs=2 * PERIOD)
    assert_near(found, size / np.sqrt(2) / 0.03, PERIOD / ratio)
    assert (found.samples, found.verdict) == (len(a), "worth trying")


def test_a_few_weeks_are_judged_by_their_days():
    hours = np.arange(42 * 24)
    load = np.sin(2 * np.pi * hours / 24) * np.where(hours // 24 % 7 < 5, 1, 0.3)
    error = load + 0.1 * np.random.default_rng(0).normal(size=len(hours))
    found = assess(error, dt=3600)
    daily = error.std() / (error - 0.8 * np.sin(2 * np.pi * hours / 24)).std()
    assert (found.verdict, found.duration_needed) == ("worth trying", None)
    assert_near(found, daily, 86400)
    assert "only 6.0 such periods" in found.warnings[0]
    assert float(found.warnings[0].split()[-1][:-2]) == pytest.approx(error.std() / 0.1, rel=0.2)


@pytest.mark.parametrize("samples_jitter", [True, False])
@pytest.mark.parametrize("gaps", [True, False])
def test_jitter_and_gaps(samples_jitter, gaps):
    rng = np.random.default_rng(1)
    ticks = np.arange(4000)
    if gaps:
        ticks = ticks[(rng.random(4000) > 0.05) & (abs(ticks - 1500) > 200)]
    stamps = DT * (ticks + rng.uniform(-0.3, 0.3, len(ticks)))
    moments = stamps if samples_jitter else DT * ticks
    error = np.sqrt(2) * np.sin(2 * np.pi * moments / PERIOD) + 1e-3 * rng.normal(size=len(ticks))
    found = assess(error, time=1.7e9 + stamps)
    assert_near(found, 1000)
    assert found.dt == pytest.approx(DT, rel=1e-3)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: np.round(t / 0.007) * 0.007,
        lambda t: np.floor(t / 0.013) * 0.013,
        lambda t: np.floor(t),
        lambda t: np.floor(t / 0.083) * 0.083 + t / 1e4,
        lambda t: t + 0.25 * DT * np.random.default_rng(0).normal(size=len(t)),
    ],
    ids=["rounded", "coarse", "whole seconds", "bursts", "overtaking"],
)
def test_poor_stamps_on_regular_samples(stamp):
    error, allowed = loop(np.sin(angle(60)), 0.001)
    found = assess(error, time=stamp(DT * np.arange(len(error))))
    assert_near(found, allowed)
    assert found.dt == pytest.approx(DT, rel=1e-3)


def test_a_train_of_single_sample_pulses():
    error = 20.0 * (np.arange(6000) % 200 == 0) + 0.1 * np.random.default_rng(0).normal(size=6000)
    found = assess(error, dt=1)
    assert_near(found, error.std() / 0.1, period=200)
    assert found.warnings == ()


def test_a_log_far_longer_than_the_fit():
    error, allowed = loop(LOADS["harmonics"](angle(2000)), 0.01)
    assert_near(assess(error, dt=DT), allowed)


@pytest.mark.parametrize("periods", [1.0, 2.5, 5.0])
def test_too_few_periods(periods):
    a = angle(periods)
    found = assess(np.sin(a) + 0.05 * np.random.default_rng(0).normal(size=len(a)), dt=DT)
    assert found.verdict == "too short"
    assert found.duration_needed >= 8 * PERIOD
    assert "Record at least" in str(found)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    error, _ = loop(np.sin(angle(30)), 0.1)
    plain, scaled = assess(error, dt=DT), assess(scale * error, dt=DT / scale)
    assert scaled.expected_reduction == pytest.approx(plain.expected_reduction, rel=1e-6)
    assert scaled.period == pytest.approx(plain.period / scale, rel=1e-6)


@pytest.mark.parametrize(
    "error",
    [np.zeros(500), np.full(500, 0.1), np.arange(500.0), np.eye(500)[400], np.arange(32) % 2],
)
def test_degenerate_logs_give_finite_figures(error):
    json.dumps(assess(error, dt=1).to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("shape", "sign"),
    [
        (lambda a: np.tanh(8 * np.sin(a)), "stiction"),
        (lambda a: np.sin(a) * np.exp(2 * a / a[-1]), "grows"),
        (lambda a: np.sin(a) * np.exp(-a / a[-1]), "dies away"),
        (lambda a: np.sin(9 * a), "too much gain"),
        (lambda a: np.sin(a) + 5, "offset"),
        (lambda a: np.sin(a) + 30 * (np.arange(len(a)) == 2000), "spikes"),
    ],
)
def test_warnings(shape, sign):
    a = angle(30)
    noise = 0.02 * np.random.default_rng(0).normal(size=len(a))
    assert sign in " ".join(assess(shape(a) + noise, dt=DT).warnings)
    assert assess(np.sin(a) + noise, dt=DT).warnings == ()


def test_headroom():
    wave = np.sin(angle(30))
    assert assess(wave, dt=DT, command=4 * wave, limits=(-5, 15)).headroom == pytest.approx(
        0.05, 0.01
    )
    assert assess(wave, dt=DT, command=np.round(9 * wave)).headroom is None
    clipped = assess(wave, dt=DT, command=wave.clip(-2, 0.8))
    assert clipped.headroom == 0
    assert "at a limit" in clipped.warnings[0]


def test_date_times_and_lost_samples():
    error, allowed = loop(np.sin(angle(30)), 0.05)
    error[::17] = np.nan
    time = np.datetime64("2024-01-01") + np.arange(len(error)) * np.timedelta64(10, "ms")
    assert_near(assess(error, time=time), allowed)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"dt": 0}, "above zero"),
        ({"dt": np.nan}, "above zero"),
        ({"time": np.arange(5)}, "must match"),
        ({"time": np.zeros(99)}, "repeated time"),
        ({"dt": 1, "limits": (1, -1)}, "lower first"),
        ({"dt": 1, "command": ["a"] * 99}, "only numbers"),
        ({"dt": 1, "command": np.ones((99, 2))}, "shape"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        assess(np.arange(99.0), **arguments)


def test_the_fit_recovers_a_chirp_exactly():
    time = 1 + np.sort(np.random.default_rng(0).uniform(0, 10, 500))
    offset = time - (time[0] + time[-1]) / 2
    phase = 2 * np.pi * (2.0 * offset + 0.004 * offset**2)
    window = Window.of(time, 3 * np.cos(phase + 1) + np.sin(3 * phase) + 7, 0.02, 500)
    fit = Fit(window, [Family(2.01, (1, 3))]).tuned(chirp=True)
    assert (fit.families[0].frequency, fit.families[0].chirp) == pytest.approx((2.0, 0.008))
    assert fit.powers(0) == pytest.approx([4.5, 0.5])


def test_the_spectrum_agrees_with_scipy():
    values = np.random.default_rng(0).normal(size=1000)
    ours = Spectrum(np.arange(1000.0), values, np.ones(1000), 1.0)
    _, theirs = signal.periodogram(
        values, window=("tukey", 0.4), nfft=2000, detrend=False, scaling="spectrum"
    )
    np.testing.assert_allclose(ours.power[1:-1], theirs[1:-1], atol=0.01 * theirs.max())
