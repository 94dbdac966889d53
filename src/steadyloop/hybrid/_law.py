"""The paper's law apart from any clock: what flows, and what happens at a jump."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from steadyloop._base.compiler import kernel
from steadyloop.gp._exact import GaussianProcess, Posterior
from steadyloop.gp._window import Window
from steadyloop.hybrid._settings import HybridSettings

Array = NDArray[np.float64]

# In units of the internal model's fastest rate. All memory has gone long before, and the matrix
# exponential of a far longer time would overflow.
_LONGEST_HOLD = 1e12


class HybridLaw:
    """``u = kp rho(e) e + sat(mean(eta))`` and ``eta' = M eta + N u``, with the learnt mean.

    The simulator integrates it in continuous time, and `HybridRegulator.step` sample by sample.
    """

    def __init__(self, settings: HybridSettings, *, learning: bool) -> None:
        order = settings.drive.size
        self.settings = settings
        self.learning = learning
        self.eta = np.zeros(order)
        self.window = Window(order, settings.window)
        self.process = GaussianProcess(
            covariance=settings.covariance,
            noise_variance=settings.noise_variance,
            separate_length_scales=settings.separate_length_scales,
        )
        self.posterior = Posterior.empty(order)
        self.unfitted = 0  # Samples taken since the last fit.
        self.fits = 0
        self.failed_fits = 0
        self.failure = ""  # Why the last fit failed, if it did.
        self._held: tuple[float, Array, Array] | None = None

    def feedback(self, error: float) -> float:
        """Return ``kp rho(e) e``."""
        rho = self.settings.rho
        if callable(rho):
            return self.settings.kp * float(rho(error)) * error
        gain = 0.0
        for coefficient in reversed(rho):
            gain = gain * error + coefficient
        return self.settings.kp * gain * error

    def feedforward(self) -> float:
        """Return ``sat(mean(eta))``, which is 0 before the first fit."""
        mean, saturation = self.posterior.mean(self.eta), self.settings.saturation
        if not math.isfinite(mean):  # A linear term has no bound, and wild commands overflow it.
            return 0.0
        return min(max(mean, -saturation), saturation)

    def hold(self, command: float, duration: float) -> None:
        """Advance the internal model exactly, under a `command` held for `duration`."""
        if self._held is None or self._held[0] != duration:
            self._held = (duration, *discretise(self.settings, duration))
        self.eta = _advance(self._held[1], self._held[2], self.eta, command)

    def observe(self, eta: Array, command: float) -> None:
        """Put one sample into the window."""
        if self.learning:
            self.window.add(eta, command)
            self.unfitted += 1

    def forget(self) -> None:
        """Drop the window and the model, unless frozen: then nothing could replace them."""
        if self.learning:
            self.window = Window(self.eta.size, self.settings.window)
            self.posterior, self.unfitted = Posterior.empty(self.eta.size), 0

    def memory(self) -> float:
        """Return the time that the window's samples span, and at least one interval."""
        settings = self.settings
        return settings.jump_interval * max(1.0, len(self.window) / settings.samples_per_interval)

    def jump(self) -> None:
        """Refit the model to the window. If that fails, the last good model stays."""
        if not (self.learning and self.unfitted):
            return
        self.unfitted = 0
        status = self.process.fit(self.window.inputs, self.window.targets)
        if status.succeeded and self.process.posterior is not None:
            self.posterior, self.failure = self.process.posterior, ""
            self.fits += 1
        else:
            self.failure = status.reason
            self.failed_fits += 1


def discretise(settings: HybridSettings, duration: float) -> tuple[Array, Array]:
    """Return A and b of ``eta+ = A eta + b u``, for a command held for `duration`."""
    order = settings.drive.size
    duration = min(duration, _LONGEST_HOLD / np.abs(settings.dynamics).max())
    joint = np.zeros((order + 1, order + 1))
    joint[:order, :order], joint[:order, order] = settings.dynamics, settings.drive
    held = expm(joint * duration)
    return held[:order, :order].copy(), held[:order, order].copy()


@kernel
def _advance(transition: Array, drive: Array, eta: Array, command: float) -> Array:
    advanced = np.empty(eta.size)
    for i in range(eta.size):
        total = drive[i] * command
        for j in range(eta.size):
            total += transition[i, j] * eta[j]
        advanced[i] = total
    return advanced
