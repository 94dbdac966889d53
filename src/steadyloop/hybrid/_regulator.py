"""The regulator of Harry, Guay, Wang and Braatz."""

import dataclasses
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, SupportsFloat

from numpy.typing import ArrayLike

from steadyloop._base.checks import as_reading, checked_limits, checked_positive
from steadyloop._base.errors import InputError
from steadyloop._base.saved import read_saved, write_saved
from steadyloop.gp._covariance import DEFAULT_COVARIANCE, checked_covariance
from steadyloop.hybrid import _file
from steadyloop.hybrid._law import HybridLaw
from steadyloop.hybrid._model import HybridModel
from steadyloop.hybrid._sampler import Sampler, clip
from steadyloop.hybrid._settings import (
    HybridSettings,
    checked_count,
    checked_gain,
    checked_internal_model,
    checked_noise,
    checked_rho,
)


@dataclass(frozen=True)
class HybridStatus:
    """What a `HybridRegulator` is doing, and what has happened to it since it was made or reset.

    Attributes
    ----------
    phase : str
        "watching" before the first fit, then "active"; "frozen" while it does not learn.
    reason : str
        The same in a sentence, which also reports a gap in the readings or a failed fit.
    feedforward, uncertainty : float
        The learnt part of the last command, and the model's standard deviation there, in the
        command's units. The deviation is infinite before the first fit.
    samples : int
        Calls of `step` that advanced time.
    bad_readings, bad_intervals : int
        Values of `error` or `applied`, and of `dt`, that could not be used.
    pauses : int
        Intervals longer than the window's span, after which the learning started afresh.
    spikes, stuck : int
        Sudden changes of the reading, and samples at which it had long stood still. The feedback
        acts on both, and neither is learnt from.
    saturated : int
        Commands that the limits cut.
    fits, failed_fits : int
        Jumps that renewed the model, and jumps that had to keep the last good one.
    """

    phase: str
    reason: str
    feedforward: float
    uncertainty: float
    samples: int
    bad_readings: int
    bad_intervals: int
    pauses: int
    spikes: int
    stuck: int
    saturated: int
    fits: int
    failed_fits: int


class HybridRegulator:
    """High-gain feedback with an internal model that a Gaussian process learns.

    The command is ``u = kp rho(e) e + sat(mu(eta))``, where ``eta' = M eta + N u`` and ``e`` is
    the setpoint minus the measurement. At each jump of a clock, the mean ``mu`` is refitted to a
    window of past pairs ``(eta, u)``. It is 0 until the first jump. This is the law of Harry, Guay,
    Wang and Braatz, "Data-Driven Nonlinear Regulation: Gaussian Process Learning".

    It needs a plant of relative degree 1 with stable zero dynamics, and feedback far faster than
    the disturbance. For an ordinary PID loop, use `Regulator`. Run it with `simulate_hybrid`, or
    sample by sample with `step`.

    Parameters
    ----------
    kp : float
        Command per unit of error. Negative if a larger command lowers the measurement.
    dt : float, optional
        The sample time of `step`, in the plant's unit of time, like every time here.
    rho : sequence of float or callable, optional
        A positive polynomial in the error, lowest power first: the default is ``1 + e^2``. A
        function serves too, but can be saved and exported only if it is a polynomial.
    saturation : float, optional
        The largest size of the feedforward, in the command's units.
    limits : (float, float), optional
        The actuator's range. Either end may be None.
    order : int, optional
        The length of the internal model's chain of unit lags: 6 by default. See `order_for`.
    internal_model : (array_like, array_like), optional
        A Hurwitz, controllable pair ``(M, N)`` to use in place of the chain.
    jump_interval : float, optional
        The time between fits.
    window : int or None, optional
        How many samples are kept. None keeps all, at a cost that grows with their cube.
    samples_per_interval : int, optional
        How many are taken between fits, evenly spaced, the last at the jump.
    covariance : str, optional
        The Gaussian process's: "squared_exponential" as in the paper, "matern52", "linear", or a
        sum such as "squared_exponential+linear". "linear" is regularised least squares on ``eta``.
        It extrapolates without bound, so give a `saturation` with it.
    noise_variance : float, optional
        As a share of the variance of the window's commands: at least 1e-6, or 1e-8 with a linear
        term. By default it is fitted.
    separate_length_scales : bool, optional
        Fit one length scale per state of the internal model, rather than one for all. A linear
        term has none.
    learn : bool, optional
        False starts it frozen, which leaves the feedback alone.

    Examples
    --------
    >>> import math
    >>> regulator = HybridRegulator(kp=100, dt=0.001, saturation=5)
    >>> level = 0.0
    >>> for k in range(10_000):
    ...     level += 0.001 * (regulator.step(0.0 - level) + math.sin(0.001 * k))
    >>> regulator.status.phase, abs(level) < 1e-4
    ('active', True)
    """

    def __init__(
        self,
        kp: float,
        *,
        dt: float | None = None,
        rho: float | Sequence[float] | Callable[[float], float] = (1.0, 0.0, 1.0),
        saturation: float | None = None,
        limits: tuple[float | None, float | None] | None = None,
        order: int | None = None,
        internal_model: tuple[ArrayLike, ArrayLike] | None = None,
        jump_interval: float = 0.1,
        window: int | None = 10,
        samples_per_interval: int = 1,
        covariance: str = DEFAULT_COVARIANCE,
        noise_variance: float | None = None,
        separate_length_scales: bool = False,
        learn: bool = True,
    ) -> None:
        dynamics, drive = checked_internal_model(order, internal_model)
        unsaturated = saturation is None or saturation == math.inf
        settings = HybridSettings(
            kp=checked_gain(kp),
            dt=None if dt is None else checked_positive("dt", dt),
            rho=checked_rho(rho),
            saturation=math.inf if unsaturated else checked_positive("saturation", saturation),
            limits=checked_limits(limits),
            dynamics=dynamics,
            drive=drive,
            jump_interval=checked_positive("jump_interval", jump_interval),
            window=None if window is None else checked_count("window", window),
            samples_per_interval=checked_count("samples_per_interval", samples_per_interval),
            covariance=checked_covariance(covariance),
            noise_variance=checked_noise(noise_variance),
            separate_length_scales=bool(separate_length_scales),
        )
        self._start(settings, learning=bool(learn))
        _compile(settings)

    @staticmethod
    def order_for(exosystem_states: int, zero_dynamics_states: int) -> int:
        """Return the order that the theory asks for, ``2 (n_w + n_z + 1)``."""
        return 2 * (exosystem_states + zero_dynamics_states + 1)

    def step(
        self,
        error: SupportsFloat | None,
        dt: SupportsFloat | None = None,
        *,
        applied: SupportsFloat | None = None,
    ) -> float:
        """Return the command for this sample: finite and within the limits, whatever arrives.

        Parameters
        ----------
        error : float or None
            Setpoint minus measurement. Through NaN, infinity or None it coasts on the model, fades
            that out if the gap lasts, and blends the feedback back in afterwards.
        dt : float, optional
            The time really elapsed since the last call. If that is not positive and finite, the
            call is counted, nothing else changes, and the last command is returned.
        applied : float, optional
            The command really applied since the last call, if not the one returned.
        """
        elapsed = self._law.settings.dt if dt is None else as_reading("dt", dt)
        if elapsed is None:
            raise InputError("step needs the sample time. Give dt to HybridRegulator, or to step.")
        held = self._sampler.command if applied is None else as_reading("applied", applied)
        return self._sampler.step(self._law, as_reading("error", error), elapsed, held)

    @property
    def dt(self) -> float | None:
        """The sample time."""
        return self._law.settings.dt

    @property
    def kp(self) -> float:
        """The gain. It may be changed while running."""
        return self._law.settings.kp

    @kp.setter
    def kp(self, kp: float) -> None:
        self._law.settings = dataclasses.replace(self._law.settings, kp=checked_gain(kp))

    @property
    def limits(self) -> tuple[float, float]:
        """The actuator's range, infinite where it has no end. It may be changed while running."""
        return self._law.settings.limits

    @limits.setter
    def limits(self, limits: tuple[float | None, float | None] | None) -> None:
        self._law.settings = dataclasses.replace(self._law.settings, limits=checked_limits(limits))

    @property
    def feedforward(self) -> float:
        """The learnt part of the last command."""
        return self._sampler.feedforward

    @property
    def model(self) -> HybridModel:
        """A snapshot of the Gaussian process.

        It has the window as ``inputs`` and ``targets``, ``predict(points)`` for the posterior mean
        and deviation, and ``error_bound(points, delta=0.05, lipschitz=...)`` for Lemma 1's bound.
        """
        law = self._law
        return HybridModel(law.window.inputs, law.window.targets, law.posterior)

    @property
    def status(self) -> HybridStatus:
        """A snapshot of the phase and the counts."""
        law, sampler = self._law, self._sampler
        phase, reason = "active", f"The model is fitted to {law.posterior.weights.size} samples."
        if not law.learning:
            phase, reason = "frozen", "Learning is switched off."
        elif not law.posterior.weights.size:
            phase, reason = "watching", "No model has been fitted yet."
        if sampler.gap:
            reason = "The readings are bad, so it is coasting."
        elif law.failure:
            reason = f"The last fit failed, and the model before it stays: {law.failure}."
        return HybridStatus(
            phase=phase,
            reason=reason,
            feedforward=sampler.feedforward,
            uncertainty=math.sqrt(law.posterior.predict(law.eta[None, :])[1][0]),
            samples=sampler.samples,
            bad_readings=sampler.bad_readings,
            bad_intervals=sampler.bad_intervals,
            pauses=sampler.pauses,
            spikes=sampler.spikes,
            stuck=sampler.stuck,
            saturated=sampler.saturated,
            fits=law.fits,
            failed_fits=law.failed_fits,
        )

    def freeze(self) -> None:
        """Stop learning, and go on applying the model. It serves only where its window has been."""
        self._law.learning = False

    def resume(self) -> None:
        """Learn again."""
        self._law.learning = True

    def reset(self) -> None:
        """Forget the model, the internal state and the counts. If frozen, it stays frozen."""
        self._start(self._law.settings, learning=self._law.learning)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to `path`, atomically. `load` resumes from it bit for bit."""
        write_saved(path, _file.KIND, *_file.pack(self._law, self._sampler))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Return the regulator that `save` wrote to `path`. The file runs no code."""
        kind, settings, arrays = read_saved(path)
        if kind != _file.KIND:
            raise InputError(f"{path} holds a {kind!r:.40}. Open it with that class's load.")
        try:
            regulator = cls(**_file.arguments(settings, arrays))
            _file.restore(regulator._law, regulator._sampler, settings, arrays)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} does not hold a usable HybridRegulator: {error}") from error
        return regulator

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        _compile(self._law.settings)

    def _start(self, settings: HybridSettings, *, learning: bool) -> None:
        self._law = HybridLaw(settings, learning=learning)
        self._sampler = Sampler(command=clip(0.0, settings.limits))


def _compile(settings: HybridSettings) -> None:
    """Run every kernel once on a spare law, so that no step has to wait for the compiler."""
    law = HybridLaw(dataclasses.replace(settings, window=2), learning=True)
    for command in (1.0, 2.0):
        law.hold(command, settings.jump_interval)
        law.observe(law.eta, command)
    law.jump()
    law.feedforward()
    law.posterior.predict(law.eta[None, :])
