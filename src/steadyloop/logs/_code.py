"""The lines to paste that add a regulator to the loop of a log."""

from steadyloop.logs._assessment import Assessment
from steadyloop.logs._samples import MONDAY, Samples, calendar_of
from steadyloop.logs._signals import SETPOINT

CLOCK_IMPORTS = "from datetime import datetime, timedelta\nfrom math import tau\n\n"


def clock_angle(calendar: str) -> list[str]:
    """The lines that make `theta` the angle of `Samples.calendar_angle`."""
    monday = f"datetime({MONDAY.year}, {MONDAY.month}, {MONDAY.day})"
    return [
        f"# The time of the {calendar} as an angle, which holds through restarts.",
        f"theta = tau * ((datetime.now() - {monday}) / timedelta({calendar}s=1) % 1)",
    ]


def code(
    samples: Samples, found: Assessment, period: float | None, limits: tuple[float, float] | None
) -> str:
    """With the latest `period`, or the angle, and the signals that `found` uses."""
    imports, settings = "", ["PID(kp, ki, kd)", f"dt={samples.dt:.6g}"]
    if limits is not None:
        settings.append(f"limits=({limits[0]:.15g}, {limits[1]:.15g})")
    calendar, arguments = samples.calendar, ["error"]
    before: list[str] = []
    if period and samples.dated and samples.angle is None:
        calendar = calendar_of(period)
    if calendar:
        imports, before = CLOCK_IMPORTS, clock_angle(calendar)
    elif samples.angle is not None:
        before.append("# theta is the angle in radians.")
    elif period:
        settings.append(f"period={period:.5g}")
    arguments += ["angle=theta"] * bool(before)
    used = {each.name for each in found.signals if each.used}
    arguments += ["setpoint=setpoint"] * (SETPOINT in used)
    if names := [repr(name) for name in samples.signals if name in used]:
        before.append(f"# signals is a list of the latest {', '.join(names)}.")
        arguments.append("signals=signals")
    step, remark = (
        f"command = regulator.step({', '.join(arguments)})",
        "# Once per sample; error = setpoint - measurement.",
    )
    steps = [remark, *before, step] if len(arguments) > 1 else [f"{step}  {remark}"]
    return "\n".join(
        [
            f"{imports}from steadyloop import PID, Regulator\n",
            "# dt is the log's sample time. If the loop runs faster, give the loop's.",
            f"regulator = Regulator({', '.join(settings)})",
            *steps,
        ]
    )
