"""When a log's loop was closed, and whether it was closed by the gains that the user gives.

A PID is fitted to the changes of the command. Where the command parts from it, an operator or an
override had the actuator. Changes are taken over several samples, which outweighs a historian's
rounding and a command that is logged a sample late.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from steadyloop._base.errors import InputError
from steadyloop.live._pid import PID
from steadyloop.logs._samples import Samples
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._waveforms import FITTED

Mask = NDArray[np.bool_]

_SHORTEST_LAG, _LAGS_IN_LOG = 4, 100  # Samples over which a change is taken, and their fewest.
_LONGER = 8  # Times that lag, over which the integral shows even beside a noisy error.
_FEWEST_CHANGES = 30  # Several for each gain that is fitted.
_REWEIGHTINGS = 10  # Enough for a fit to let go of an operator's jumps.
_AT_LIMIT, _BEYOND = 1e-4, 0.02  # Of the command's range: a log's rounding, and a wrong limit.
_NEGLIGIBLE = 0.02  # The moves of a fitted term, beside those of the largest.
_PARTED = 0.25  # Power of the misfit beside that of the PID's moves. A held command gives 1.
_UNUSUAL = 10.0  # And beside the median misfit, which rounding and deadbands set.
# Shares of the power of the command's changes. A gain that is 20% off misses 0.04, and 50% 0.25.
_DOUBTFUL, _WRONG, _UNRELATED = 0.04, 0.25, 0.7


@dataclass(frozen=True)
class Spells:
    """What each sample of a log on its grid was in. A sample is in one of these at most."""

    missing: Mask
    manual: Mask
    high: Mask  # At that limit, under the controller.
    low: Mask

    @property
    def limited(self) -> Mask:
        return self.high | self.low

    @property
    def closed(self) -> Mask:
        return ~(self.missing | self.manual | self.limited)


class Controller:
    """That of a `grid`, which has a command."""

    def __init__(self, grid: Samples, limits: tuple[float, float]) -> None:
        assert grid.command is not None
        missing = np.isnan(grid.error) | np.isnan(grid.command)
        self._dt = grid.dt
        self._error, self._command = _bridged(grid.error), _bridged(grid.command)
        low, high = _at_limits(self._command, limits)
        self._lag, free = _time_scale(self._error), ~(missing | low | high)
        slope = np.diff(self._error, prepend=self._error[0])
        # After the PID's own three terms come those of a filter, and of a weighted setpoint.
        self._terms = [self._error, grid.dt * np.cumsum(self._error), slope / grid.dt]
        self._terms.append(np.r_[0.0, np.diff(slope)])
        if grid.setpoint is not None:
            setpoint = _bridged(grid.setpoint)
            self._terms += [setpoint, np.diff(setpoint, prepend=setpoint[0])]
        self._gains, output = self._fit(free, self._lag)
        manual = self._parted(output, free) | self._forced(low, high, free)
        manual = _whole_holds(manual, self._command) & ~missing
        ours = ~(missing | manual)
        self.spells = Spells(missing, manual, high & ours, low & ours)
        self._gains, output = self._fit(self.spells.closed, self._lag)
        if self._misfit(output, self._lag) > _UNRELATED:
            raise InputError(
                "The command does not answer the error as a controller's would. Check that it is "
                "this loop's, and that the loop was in automatic. If it is a switch or a pulse "
                "width, log the controller's demand in its place."
            )

    def nearest(self) -> PID:
        """The PID that fits the command, without the terms that only rounding or timing gave."""
        longer, closed = _LONGER * self._lag, self.spells.closed
        lag = longer if self._moves(closed, longer).sum() >= _FEWEST_CHANGES else self._lag
        gains, rows = self._fit(closed, lag)[0][:3], self._moves(closed, lag)
        parts = gains * [np.std(_change(term, lag)[rows]) for term in self._terms[:3]]
        counts = parts / parts[abs(parts).argmax()] > _NEGLIGIBLE
        return PID(*(gains * counts).tolist())

    def check(self, pid: PID) -> list[str]:
        """Refuse gains that did not make this command, and warn of those that fit it poorly."""
        kept = pid.derivative_filter / (pid.derivative_filter + self._dt)
        slope = signal.lfilter([1 - kept], [1, -kept], self._terms[2])
        given = pid.kp * self._error + pid.ki * self._terms[1] + pid.kd * slope
        excess, gains, closed = 0.0, self._gains, self.spells.closed
        for lag in (self._lag, _LONGER * self._lag):
            if np.count_nonzero(self._moves(closed, lag)) >= _FEWEST_CHANGES:
                gains, fitted = self._fit(closed, lag)
                excess = max(excess, self._misfit(given, lag) - self._misfit(fitted, lag))
        if excess <= _DOUBTFUL:
            return []
        text = (
            f"The logged command follows about kp={gains[0]:.3g} and ki={gains[1]:.3g}, and not "
            f"the kp={pid.kp:g}, ki={pid.ki:g} and kd={pid.kd:g} that were given."
        )
        if excess <= _WRONG:
            return [f"{text} The feedforward may be off by as much until it has learnt live."]
        if (pid.kp or pid.ki) * (gains[0] if pid.kp else gains[1]) < 0:
            remedy = (
                "The sign is wrong: with the error as setpoint minus measurement, the gains are "
                "negative if a larger command lowers the measurement."
            )
        else:
            remedy = (
                "Give them in the units of the log's columns, with ki = kp / Ti and kd = kp * Td "
                "for times in seconds."
            )
        raise InputError(
            f"{text} {remedy} If the controller is no plain PID, leave the gains out, which "
            "trains a Compensator to go round it."
        )

    def _moves(self, usable: Mask, lag: int) -> Mask:
        """The samples at which the command has changed over a `lag` that was all `usable`."""
        moved: Mask = _change(self._command, lag) != 0
        return _throughout(usable, lag) & moved

    def _fit(self, usable: Mask, lag: int) -> tuple[Floats, Floats]:
        """The terms' gains, by least absolute misfit, and the command that they give."""
        rows = np.flatnonzero(self._moves(usable, lag))
        if len(rows) < _FEWEST_CHANGES:
            raise InputError(
                f"The command moves in only {len(rows)} samples, outside gaps, manual and its "
                "limits: too little to learn from. Give a longer log of the loop in automatic."
            )
        rows = rows[:: 1 + len(rows) // FITTED]
        table = np.transpose([term[rows] - term[rows - lag] for term in self._terms])
        wanted, weights = self._command[rows] - self._command[rows - lag], np.ones(len(rows))
        scales = np.where(table.any(axis=0), abs(table).max(axis=0), 1.0)
        for _ in range(_REWEIGHTINGS):
            gains = np.linalg.lstsq(weights[:, None] * table / scales, weights * wanted, 1e-9)[0]
            missed = abs(wanted - table @ (gains / scales))
            weights = np.maximum(missed, np.median(missed) + 1e-9 * abs(wanted).max()) ** -0.5
        output = np.zeros(len(usable))
        for gain, term in zip(gains / scales, self._terms, strict=True):
            output += gain * term
        return gains / scales, output

    def _misfit(self, output: Floats, lag: int) -> float:
        rows = self._moves(self.spells.closed, lag)
        missed, moved = _change(self._command - output, lag), _change(self._command, lag)
        return float(np.sum(missed[rows] ** 2) / np.sum(moved[rows] ** 2))

    def _parted(self, output: Floats, free: Mask) -> Mask:
        """Where the command's moves are not those of the PID's `output`."""
        lag, whole = self._lag, _throughout(free, self._lag)
        missed, moved = (
            ndimage.uniform_filter1d(whole * _change(values, lag) ** 2, 2 * lag + 1)
            for values in (self._command - output, output)
        )
        moves = self._moves(free, lag)
        least = _UNUSUAL * np.median(missed[moves]) + _AT_LIMIT * np.median(moved[moves])
        return np.asarray(free & (missed > _PARTED * moved) & (missed > least))

    def _forced(self, low: Mask, high: Mask, free: Mask) -> Mask:
        """Where the command stays at a limit, though a large error has long called it away."""
        push = self._error * np.sign(self._gains[0] + self._gains[1] * self._dt * self._lag)
        usual = np.sqrt(np.mean(self._error[free] ** 2))
        return _throughout((low & (push > usual)) | (high & (push < -usual)), self._lag)


def _at_limits(command: Floats, limits: tuple[float, float]) -> tuple[Mask, Mask]:
    (low, high), reach = limits, np.ptp(command)
    beyond = (command < low - _BEYOND * reach) | (command > high + _BEYOND * reach)
    if beyond.mean() > _BEYOND:
        raise InputError(
            f"The command runs from {command.min():.4g} to {command.max():.4g}, beyond the limits "
            f"of {low:g} and {high:g}. Give the limits in the units of the log's command."
        )
    reach = np.ptp(command.clip(low, high))
    return command <= low + _AT_LIMIT * reach, command >= high - _AT_LIMIT * reach


def _bridged(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def _time_scale(error: Floats) -> int:
    """Samples in which the autocorrelation of the error's sign halves. Bursts do not sway that."""
    size = fft.next_fast_len(2 * len(error), real=True)
    alike = fft.irfft(abs(fft.rfft(np.sign(error - np.median(error)), size)) ** 2, size)
    longest = len(error) // _LAGS_IN_LOG
    halved = np.flatnonzero(alike[:longest] < alike[0] / 2)
    return max(int(halved[0]) if len(halved) else longest, _SHORTEST_LAG)


def _change(values: Floats, lag: int) -> Floats:
    change = np.zeros(len(values))
    change[lag:] = values[lag:] - values[:-lag]
    return change


def _throughout(mask: Mask, lag: int) -> Mask:
    """Where `mask` holds, and has held for the `lag` samples before."""
    return np.asarray(mask & (_change(np.cumsum(mask, dtype=float), lag + 1) > lag))


def _whole_holds(manual: Mask, command: Floats) -> Mask:
    """A command that stands still is in manual from first to last, if it is at any time."""
    hold = np.cumsum(np.diff(command, prepend=command[0]) != 0)
    return np.asarray(np.bincount(hold, manual)[hold] > 0)
