import copy
import dataclasses
import math
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steadyloop import HybridRegulator, InputError, Plant, simulate_hybrid
from steadyloop._base.saved import read_saved, write_saved

KP, DT = 100.0, 0.002
ALONE = 1 / KP / math.sqrt(2)  # The RMS error of the feedback alone under a unit sine.
WHOLE_PERIOD = {"window": 40, "jump_interval": 0.2}
# Written by format 1, after `Loop(regulator(**WHOLE_PERIOD)).run(20)`. Never write it again.
FIXTURE = Path(__file__).with_name("data") / "hybrid-format1.state"
# The same in format 3, with `covariance="matern52+linear"`.
SUM_FIXTURE = FIXTURE.with_name("hybrid-format3.state")


def regulator(**options):
    return HybridRegulator(**{"kp": KP, "dt": DT, "saturation": 5, "limits": (-3, 3)} | options)


class Loop:
    """y' = u + sin(t), integrated exactly, with a setpoint of 0."""

    def __init__(self, regulator, time=0.0):
        self.regulator, self.time, self.y, self.commands = regulator, time, 0.0, []

    def advance(self, command, dt=DT):
        self.y += command * dt + math.cos(self.time) - math.cos(self.time + dt)
        self.time += dt
        self.commands.append(command)
        return -self.y

    def run(self, duration, sensor=lambda k, error: error, dt=DT):
        steps = range(round(duration / dt))
        return np.array([self.advance(self.regulator.step(sensor(k, -self.y)), dt) for k in steps])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture
def trained():
    loop = Loop(regulator())
    loop.run(8)
    return loop


def test_the_first_interval_is_feedback_alone():
    law = HybridRegulator(3, dt=0.01)
    assert [law.step(2.0) for _ in range(11)] == [3 * (1 + 4) * 2] * 11
    assert (law.status.phase, law.status.uncertainty) == ("watching", math.inf)
    assert law.step(2.0) == 60
    assert (law.status.phase, law.status.fits, law.feedforward) == ("active", 1, 30)


def test_step_converges_to_the_continuous_law_at_first_order():
    options = {"kp": 20, "order": 3, "noise_variance": 1e-2, "saturation": 2}
    plant = Plant(lambda t, x, u, w, p: [u + math.sin(t)], [0.0])
    arc = simulate_hybrid(plant, HybridRegulator(**options), 1.0)
    misses = []
    for dt in (1e-3, 5e-4, 2.5e-4):
        errors = Loop(HybridRegulator(**options, dt=dt)).run(1.0, dt=dt)
        stride = round(0.01 / dt)
        exact = np.interp(np.arange(1, 101) * 0.01, arc.time, arc.error)
        misses.append(rms(errors[stride - 1 :: stride] - exact))
    np.testing.assert_allclose(np.divide(misses[:-1], misses[1:]), 2, rtol=0.15)


def test_the_internal_model_is_exact_and_driven_by_what_was_applied():
    law = HybridRegulator(1, order=2, learn=False)
    for dt in (9.0, 0.3, 0.001, 1.199):  # The first is the time before the first sample.
        law.step(5.0, dt=dt, applied=2.0)
    decay = math.exp(-1.5)
    np.testing.assert_allclose(law._law.eta, [2 * (1 - 2.5 * decay), 2 * (1 - decay)], rtol=1e-13)


def test_learns_from_the_applied_command():
    law = regulator(limits=None)
    for k in range(500):
        law.step(0.1 + 0.01 * math.sin(k), applied=0.25)
    assert law.feedforward == 0.25


def test_the_matrix_printed_in_example_1_is_refused():
    printed = np.eye(10, k=1) - np.eye(10)
    printed[8, 9] = 0
    with pytest.raises(InputError, match=r"^\(M, N\) is not controllable.* 1 of 10"):
        HybridRegulator(1, internal_model=(printed, np.eye(10)[-1]))


def test_own_internal_models():
    with pytest.raises(InputError, match=r"^M is not Hurwitz[^;]*$"):
        HybridRegulator(1, internal_model=([[0, 1], [-1, 0]], [0, 1]))
    spread = np.arange(1.0, 21)  # Controllable, though its Krylov matrix has no numerical rank.
    HybridRegulator(1, internal_model=(np.diag(-spread), spread[:, None]))
    loop = Loop(regulator(internal_model=([[0, 1], [-2, -2]], [0, 1])))
    assert rms(loop.run(10)[-1000:]) < ALONE / 100
    assert HybridRegulator.order_for(2, 2) == 10


@pytest.mark.parametrize(
    "bad",
    [
        *({"kp": value} for value in (0, math.nan, "1")),
        *({"limits": value} for value in ((1, -1), (0, math.nan), 5)),
        *({"rho": value} for value in ((1, 1), (1, -3, 1), (), "1 + e", lambda e: 1 - e * e)),
        *({"noise_variance": value} for value in (-1, "low")),
        *({"covariance": value} for value in ("rbf", "", "linear+", "linear+linear", None)),
        {"dt": 0},
        {"saturation": -1},
        {"order": 2.5},
        {"order": 10**6},
        {"internal_model": (np.eye(2), [1])},
        {"jump_interval": math.inf},
        {"window": 0},
        {"samples_per_interval": 0},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}"):
        regulator(**bad)


def test_types_of_reading():
    for two in (2, np.float32(2), np.uint8(2), np.array(2.0), Fraction(2), Decimal(2)):
        command = regulator(limits=None).step(two)
        assert (type(command), command) == (float, 1000.0)
    for bad in ("2", [2.0], np.ones(1), 2j):
        with pytest.raises(TypeError, match="one real number"):
            regulator().step(bad)
    with pytest.raises(InputError, match="sample time"):
        HybridRegulator(1).step(0.0)


def test_scattered_bad_readings_hardly_matter():
    junk, loop = (math.nan, math.inf, None, -1e308, 10**400), Loop(regulator())
    errors = loop.run(12, lambda k, e: e if k % 25 else junk[k // 25 % 5])
    assert rms(errors[-2000:]) < ALONE / 100
    assert loop.regulator.status.bad_readings == 240


def test_coasts_then_fades_then_returns_without_a_kick(trained):
    assert np.abs(trained.run(0.3, lambda k, e: None)).max() < ALONE
    assert "coasting" in trained.regulator.status.reason
    trained.run(2.0, lambda k, e: None)
    assert abs(trained.commands[-1]) < 1e-12
    returned = len(trained.commands)
    trained.regulator.limits = None
    law = abs(KP * trained.y)
    trained.run(DT)
    assert abs(trained.commands[returned]) < law / 10
    assert rms(trained.run(15)[-1000:]) < ALONE / 100


def test_a_spike_at_a_jump_is_not_learnt(trained):
    errors = trained.run(1.0, lambda k, e: 50.0 if k == 0 else e)
    assert rms(errors[60:]) < ALONE / 30
    assert trained.regulator.status.spikes > 0


def test_a_stuck_reading_stops_the_learning(trained):
    fits = trained.regulator.status.fits
    trained.run(3.0, lambda k, e: 1e-4)
    assert trained.regulator.status.fits <= fits + 3
    assert trained.regulator.status.stuck > 1000
    assert rms(trained.run(15)[-1000:]) < ALONE / 100


def test_jitter_and_missed_samples():
    loop, errors, dt = Loop(regulator()), [], DT
    for jitter in np.random.default_rng(0).uniform(0.8, 1.2, 6000):
        command = loop.regulator.step(-loop.y, dt=dt)
        dt = DT * jitter * (2 if len(errors) % 37 == 0 else 1)
        errors.append(loop.advance(command, dt))
    assert rms(errors[-2000:]) < ALONE / 30


def test_a_bad_interval_changes_nothing_but_its_count(trained):
    law, twin = trained.regulator, copy.deepcopy(trained.regulator)
    for dt in (0, -1.0, math.nan, math.inf):
        assert law.step(1.0, dt=dt) == trained.commands[-1]
    assert law.status == dataclasses.replace(twin.status, bad_intervals=4)
    assert [law.step(1e-5) for _ in range(200)] == [twin.step(1e-5) for _ in range(200)]


def test_a_pause_winds_nothing_up(trained):
    fits = trained.regulator.status.fits
    trained.regulator.step(-trained.y, dt=3 * 3600.0)
    errors = trained.run(12)
    assert trained.regulator.status.fits <= fits + 122
    assert trained.regulator.status.pauses == 1
    assert np.abs(errors).max() < 3 * ALONE
    assert rms(errors[-1000:]) < ALONE / 100


def test_no_windup_when_the_ideal_command_is_outside_the_limits(trained):
    trained.regulator.limits = (0.5, None)
    trained.run(5)
    assert min(trained.commands[-2500:]) == 0.5
    assert trained.regulator.feedforward == pytest.approx(0.5)
    assert trained.regulator.status.saturated > 1000


def test_a_plant_at_rest_gets_exactly_zero():
    law = regulator()
    assert {law.step(0.0) for _ in range(1000)} == {0.0}


def test_freeze_resume_and_reset():
    loop = Loop(law := regulator(**WHOLE_PERIOD))
    loop.run(22)
    law.freeze()
    fits = law.status.fits
    assert rms(loop.run(10)) < ALONE / 100
    assert (law.status.phase, law.status.fits) == ("frozen", fits)
    law.resume()
    loop.run(0.3)
    assert law.status.fits > fits
    law.reset()
    assert Loop(law).run(1).tolist() == Loop(regulator(**WHOLE_PERIOD)).run(1).tolist()


def through_file(law, path):
    law.save(path)
    return HybridRegulator.load(path)


@pytest.mark.parametrize(
    ("way", "covariance"),
    [
        *((way, "squared_exponential") for way in ("file", "pickle", "deepcopy")),
        *(("file", name) for name in ("linear", "linear + matern52 + squared_exponential")),
    ],
)
def test_resumes_bit_for_bit(way, covariance, tmp_path):
    restore = {
        "file": lambda law: through_file(law, tmp_path / "state"),
        "pickle": lambda law: pickle.loads(pickle.dumps(law)),
        "deepcopy": copy.deepcopy,
    }[way]
    options = {"samples_per_interval": 2, "separate_length_scales": True, "limits": (None, 3)}
    options["covariance"] = covariance
    steady, restarted = Loop(regulator(**options)), Loop(regulator(**options))
    for part in range(30):
        restarted.regulator = restore(restarted.regulator)
        for loop in (steady, restarted):
            loop.regulator.freeze() if part in (20, 21) else loop.regulator.resume()
            loop.run(17 * DT, (lambda k, e: None) if part in (10, 11) else (lambda k, e: e))
    assert restarted.commands == steady.commands
    assert restarted.regulator.status == steady.regulator.status


@pytest.mark.parametrize("fixture", [FIXTURE, SUM_FIXTURE])
def test_every_format_still_opens(fixture):
    law = HybridRegulator.load(fixture)
    assert (law.kp, law.dt, law.limits, law.status.samples) == (KP, DT, (-3, 3), 10_000)
    law.freeze()
    assert rms(Loop(law, time=20.0).run(7)) < ALONE / 100


def test_only_a_polynomial_rho_is_saved(tmp_path):
    law = through_file(HybridRegulator(2, dt=1, rho=lambda e: 1 + 0.1 * e**4), tmp_path / "state")
    assert law.step(3.0) == pytest.approx(2 * 9.1 * 3)
    law = HybridRegulator(2, dt=1, rho=math.cosh)
    assert law.step(3.0) == pytest.approx(2 * math.cosh(3) * 3)
    assert math.isfinite(law.step(1e6))
    with pytest.raises(InputError, match="polynomial"):
        law.save(tmp_path / "state")


def test_files_that_do_not_fit_are_refused(tmp_path):
    kind, saved, arrays = read_saved(FIXTURE)
    _, summed, parts = read_saved(SUM_FIXTURE)
    for contents, cause in [
        (("Regulator", saved, arrays), "holds a 'Regulator'"),
        ((kind, {}, arrays), "arguments"),
        ((kind, summed, parts | {"slopes": np.zeros(7)}), "slopes"),
        ((kind, summed, parts | {"terms": parts["terms"][:, :1]}), "terms"),
        ((kind, summed, parts | {"terms": parts["terms"][::-1]}), "terms are not those"),
        ((kind, summed | {"hyperparameters": saved["hyperparameters"]}, parts), "are not those"),
        ((kind, saved, arrays | {"centres": arrays["centres"][1:]}), "centres"),
        ((kind, saved, arrays | {"eta": arrays["eta"] * np.nan}), "eta"),
        ((kind, saved | {"sampler": saved["sampler"] | {"clock": "0"}}, arrays), "clock"),
    ]:
        write_saved(tmp_path / "state", *contents)
        with pytest.raises(InputError, match=cause):
            HybridRegulator.load(tmp_path / "state")


def test_a_linear_model_that_overflows_is_left_out():
    law = HybridRegulator(1, dt=0.1, covariance="linear")
    for k in range(1, 20):
        law.step(1e-250 * k)
    law.freeze()
    assert law.step(0.5, applied=1e99) == 0.5 * 1.25
    assert (law.status.feedforward, math.isnan(law.status.uncertainty)) == (0, False)


ANYTHING = st.none() | st.floats() | st.floats(-1, 1)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(
    st.sampled_from([(-math.inf, math.inf), (1, 2), (-math.inf, 0)]),
    st.lists(st.tuples(ANYTHING, ANYTHING, ANYTHING), min_size=10, max_size=40),
    st.sampled_from(["squared_exponential", "matern52+linear", "linear"]),
)
def test_whatever_arrives_the_command_is_finite_and_within_limits(limits, calls, covariance):
    law = HybridRegulator(KP, dt=0.1, limits=limits, window=4, covariance=covariance)
    for error, dt, applied in calls:
        command = law.step(error, dt=dt, applied=applied)
        assert math.isfinite(command)
        assert limits[0] <= command <= limits[1]
    assert math.isfinite(law.status.feedforward)
