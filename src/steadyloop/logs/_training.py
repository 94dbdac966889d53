"""What was learnt from a log, as figures and in plain words."""

from dataclasses import dataclass, field

from steadyloop.live._regulator import Compensator, Regulator
from steadyloop.logs._assessment import factor
from steadyloop.logs._code import CLOCK_IMPORTS, clock_angle
from steadyloop.logs._samples import Samples
from steadyloop.logs._signals import SETPOINT
from steadyloop.logs._waveforms import WORTHWHILE


@dataclass(frozen=True)
class Training:
    """What `train` made. ``print`` gives it in plain words.

    Attributes
    ----------
    regulator : Regulator or Compensator
        In shadow, with all that the whole log taught. Its `dt` is the log's.
    expected_reduction : float
        The factor by which the RMS error falls in the last third of the log, when the forecast
        from the setpoint and the signals is taken out. That forecast had learnt only from the
        first two thirds, so it is cautious. Samples at a limit count as not reduced.
    gains : dict of str to float
        The learnt change of command for a lasting unit change of each signal, and of the
        ``"setpoint"`` if that moves. It is 0 for one that is not used.
    warnings : tuple of str
        What to look into before going live.

    Examples
    --------
    >>> print(train(error, command, dt=60, signals={"outdoor": outdoor}))  # doctest: +SKIP
    """

    regulator: Regulator | Compensator
    expected_reduction: float
    gains: dict[str, float]
    warnings: tuple[str, ...]
    _findings: tuple[tuple[str, str], ...] = field(repr=False)

    def __str__(self) -> str:
        size = factor(self.expected_reduction)
        if self.expected_reduction >= WORTHWHILE:
            headline = f"Trained: the RMS error could fall about {size}."
        else:
            headline = f"Trained, but the log shows little gain: {size}."
        rows = [*self._findings, *(("Warning", text) for text in self.warnings)]
        return "\n".join([headline, "", *(f"{label + ':':<10} {text}" for label, text in rows)])


def first_lines(training: Training, samples: Samples, path: str) -> str:
    """The lines to paste that load the file at `path`, and step it as it was trained."""
    has_pid, kind = isinstance(training.regulator, Regulator), type(training.regulator).__name__
    name, arguments = kind.lower(), ["error"] if has_pid else ["error", "command"]
    lines = [f"from steadyloop import {kind}\n", f"{name} = {kind}.load({path!r})"]
    if has_pid:
        lines.append(f"{name}.manual(command)  # What the actuator has now, so there is no bump.")
    lines.append(f"# Every {samples.dt:.6g} s, with error = setpoint - measurement:")
    if samples.angle is not None:
        told = samples.calendar
        lines += clock_angle(told) if told else ["# theta is the angle in radians."]
        arguments.append("angle=theta")
    arguments += ["setpoint=setpoint"] * (SETPOINT in training.gains)
    if samples.signals:
        lines.append(f"# signals is a list of the latest {', '.join(map(repr, samples.signals))}.")
        arguments.append("signals=signals")
    lines.append(f"command = {name}.step({', '.join(arguments)})")
    if has_pid:
        lines.append(f"{name}.automatic()  # After the first step.")
    lines.append(f"# To let it act: {name}.shadow = False")
    return CLOCK_IMPORTS * bool(samples.calendar) + "\n".join(lines)
