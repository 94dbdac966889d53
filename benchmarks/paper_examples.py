"""`Regulator` and `HybridRegulator` on the paper's three examples, sampled alike."""

from steadyloop.studies._scenario import shipped

# For each example: the sample time, and a run of at least twenty periods.
RUNS = {"lorenz": (0.001, 160), "duffing": (0.001, 60), "bioreactor": (0.01, 300)}
INTEGRAL_TIME = 2.0  # `Regulator` leaves a constant offset to the integral, so it needs one.
_ONLY_HYBRID = ("rho", "saturation", "order", "jump_interval", "window")


def _errors(scenario, ends):
    """The RMS error over the last third before each of `ends`."""
    run = scenario.run()
    spans = [(run.time >= 2 * end / 3) & (run.time <= end) for end in ends]
    return [float((run.error[span] ** 2).mean() ** 0.5) for span in spans]


def measure():
    """A row for each example at the end of the paper's own run, and one at the end of the long."""
    rows = []
    for name, (dt, duration) in RUNS.items():
        printed = shipped(name)
        ends, kp = (printed.settings.simulation.duration, duration), printed.settings.controller.kp
        hybrid = printed.changed({"simulation.dt": dt, "duration": duration, "controller.rho": 1})
        changes = {f"controller.{key}": None for key in _ONLY_HYBRID} | {"controller.kind": "pid"}
        proportional = hybrid.changed(changes)
        pi = proportional.changed({"controller.ki": kp / INTEGRAL_TIME})
        scenarios = (proportional, hybrid, pi, pi.changed({"controller.kind": "regulator"}))
        errors = zip(*(_errors(scenario, ends) for scenario in scenarios), strict=True)
        for end, (alone, *others) in zip(ends, errors, strict=True):
            row = {"example": name, "until": f"{end:g} {printed.settings.units.time}", "dt": dt}
            rows.append(row | {"reductions": [alone / error for error in others]})
    return {"rows": rows, "integral_time": INTEGRAL_TIME}
