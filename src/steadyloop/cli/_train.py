"""``steadyloop train``: learn from a log, with nothing applied to the plant."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from steadyloop._base.errors import InputError
from steadyloop._base.files import protect_inputs
from steadyloop.cli import _log_options as flags
from steadyloop.cli._console import progress, say

if TYPE_CHECKING:
    from steadyloop.live._pid import PID


def _number(text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=text)


def train(
    log: flags.Log,
    out: Annotated[Path, typer.Option(metavar="SAVED", help="The file to write.")],
    kp: Annotated[float | None, _number("The loop's gain: command per error.")] = None,
    ki: Annotated[float | None, _number("Its integral gain, per second: kp / Ti.")] = None,
    kd: Annotated[float | None, _number("Its derivative gain, in seconds: kp * Td.")] = None,
    derivative_filter: Annotated[float, flags.seconds("The derivative's time constant.")] = 0.0,
    limits: flags.Limits = None,
    rate_limit: Annotated[float | None, _number("The most change of command a second.")] = None,
    max_feedforward: Annotated[float | None, _number("The most that learning may add.")] = None,
    probe: Annotated[float | None, _number("The largest probe once live. 0 forbids it.")] = None,
    timeout: Annotated[float | None, flags.seconds("How long a reading may be missing.")] = None,
    safe_command: Annotated[float | None, _number("The command after that timeout.")] = None,
    signal: flags.Signals = None,
    angle: flags.Angle = None,
    turn: flags.Turn = None,
    time: flags.Time = None,
    error: flags.Error = None,
    setpoint: flags.Setpoint = None,
    measurement: flags.Measurement = None,
    command: Annotated[str | None, flags.column("The controller's output.")] = None,
    dt: flags.Step = None,
    start: flags.Start = None,
    end: flags.End = None,
    time_unit: flags.Unit = None,
    dates: flags.Dates = None,
    decimal: flags.Mark = None,
    sheet: flags.Sheet = None,
    recording: flags.Recording = None,
    wrap: flags.Wrap = None,
) -> None:
    """Learn a loop's feedforward from its log.

    With the loop's gains it writes a Regulator. Without, it writes a Compensator, to go round the
    controller that made the log. Either starts in shadow.

    \b
    Examples:
      steadyloop train office.csv --signal outdoor --signal sun --out office.state
      steadyloop train axis.csv --kp 400 --ki 2500 --kd 9 --limits -30 30 --out axis.state
    """
    from steadyloop.logs._arguments import checked_limits
    from steadyloop.logs._read import read_log
    from steadyloop.logs._samples import samples_of
    from steadyloop.logs._train import learn_from
    from steadyloop.logs._training import first_lines

    options = flags.reading(
        time=time, error=error, setpoint=setpoint, measurement=measurement, command=command,
        angle=angle, dt=dt, time_unit=time_unit, dates=dates, decimal=decimal, sheet=sheet,
        turn=turn, wrap=wrap, signals=signal,
    )  # fmt: skip
    pid = _pid(kp, ki, kd, derivative_filter)
    settings = {
        "limits": checked_limits(limits),
        "rate_limit": rate_limit,
        "max_feedforward": max_feedforward,
        "probe": probe,
        "timeout": timeout,
        "safe_command": safe_command,
        **({"wrap": wrap} if wrap and pid else {}),
    }
    protect_inputs([log], [out])
    if out.is_dir():  # Refused before a long log is read.
        raise InputError(f"{out} is a folder. Name a file to write, such as {out / 'loop.state'}.")
    samples = samples_of(read_log(log, options), dt=dt, between=(start, end), recording=recording)
    account = flags.account_of(samples)
    try:
        with progress("Training") as advance:
            training = learn_from(samples, pid, settings, advance)
    except InputError:  # A column that was taken for another is the likeliest cause.
        say(flags.in_words(account + [("Warning", doubt) for doubt in samples.doubts], "", ""))
        raise
    training.regulator.save(out)
    code = first_lines(training, samples, str(out))
    say(flags.in_words(account, f"{training}\n\nWrote {out}. It starts in shadow:\n\n{code}", code))


def _pid(kp: float | None, ki: float | None, kd: float | None, smoothing: float) -> "PID | None":
    from steadyloop.live._pid import PID

    if kp is ki is kd is None:
        if smoothing:
            raise InputError(f"--derivative-filter is {smoothing:g}. Give it with the gains.")
        return None
    kp, ki, kd = kp or 0.0, ki or 0.0, kd or 0.0
    if min(kp, ki, kd) < 0 < max(kp, ki, kd):
        raise InputError(
            f"The gains --kp {kp:g}, --ki {ki:g} and --kd {kd:g} differ in sign. Make all of them "
            "negative if a larger command lowers the measurement, and all positive otherwise."
        )
    return PID(kp, ki, kd, derivative_filter=smoothing)
