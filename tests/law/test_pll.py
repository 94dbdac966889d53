"""The phase-locked loop, against loads whose times of arrival are known."""

import numpy as np
import pytest

from steadyloop.law.cycle import _pll
from steadyloop.law.cycle._hops import HOPS, WINDOW
from steadyloop.law.cycle._pll import Pll

# A window's trapezoid, as a quadrature over the hops that it spans.
PLACES = np.linspace(-WINDOW, 0.0, 100 * WINDOW + 1)
TAPER = np.interp(PLACES, [-WINDOW, -HOPS, -1.0, 0.0], [0.0, 1.0, 1.0, 0.0])


def follow(arrival, hops, noise, guess=25.5, agile=True):
    """Steer an oscillator after a load that reaches the end of hop k at `arrival(k)`.

    Returns the loop, and its relative errors in the length of each hop.
    """
    random, pll, errors = np.random.default_rng(0), Pll(), []
    _pll.start(pll, guess, 0.03, 10.0)
    ends = list(guess * np.arange(-WINDOW, 1.0))
    for hop in range(1, hops):
        ends.append(ends[-1] + _pll.length(pll))
        _pll.predict(pll, np.diff(ends[-WINDOW - 1 :])[::-1].tolist())
        own = np.interp(PLACES, np.arange(-WINDOW, 1), ends[-WINDOW - 1 :])
        lateness = np.average(arrival(hop + PLACES) - own, weights=TAPER)
        _pll.update(pll, float(lateness + noise * random.normal()), noise * noise, agile)
        errors.append(_pll.length(pll) / (arrival(hop + 1) - arrival(hop)) - 1.0)
    return pll, np.array(errors), arrival(hops - 1) - ends[-1]


def test_a_steady_period_is_averaged_ever_more_finely():
    _, errors, _ = follow(lambda hop: 3.0 + 25.0 * hop, 250, 0.2)
    assert np.abs(errors[20:40]).max() < 5e-3
    assert np.abs(errors[-50:]).max() < 2e-4


def test_a_chirp_is_followed_without_lag():
    pll, errors, late = follow(lambda hop: 3.0 + 25.0 * hop + 0.02 * hop**2, 150, 1e-3)
    assert np.abs(errors[-50:]).max() < 5e-5
    assert _pll.late(pll) == pytest.approx(late, abs=0.01)


def test_a_wandering_period_is_followed_better_when_agile():
    def arrival(hop):
        return 25.0 * hop + 15.0 * np.sin(hop / 15.0)

    agile, stiff = (follow(arrival, 250, 0.02, agile=way)[1][100:].std() for way in (True, False))
    assert agile < 0.8 * stiff


def test_a_period_that_changes_after_a_long_rest_is_caught_again():
    _, errors, _ = follow(lambda hop: 25.0 * hop + 0.25 * np.maximum(hop - 150, 0.0), 260, 0.05)
    assert np.abs(errors[-20:]).max() < 1e-3


def test_stretching_and_shifting_change_only_the_terms():
    pll, _, _ = follow(lambda hop: 3.0 + 25.0 * hop, 60, 1e-3)
    late = _pll.late(pll)
    _pll.shift(pll, 2.0)
    _pll.stretch(pll, 3.0)
    assert (_pll.late(pll), _pll.length(pll)) == pytest.approx((late - 2.0, 75.0), rel=1e-3)


def test_a_period_that_has_changed_is_averaged_finely_again():
    _, errors, _ = follow(lambda hop: 25.0 * hop + np.maximum(hop - 100, 0.0), 400, 0.2)
    assert errors[-100:].std() < 1e-4
