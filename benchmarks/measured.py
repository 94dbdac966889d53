"""The figures of the population's loops that follow a setpoint or signals, by their cause."""

from benchmarks.harm import NUMBERS
from benchmarks.population import causes, report, trial


def measure():
    rows = trial.survey(NUMBERS, measured=True)
    groups = {
        cause: [row for row in rows if row["traits"]["cause"] == cause] for cause in causes.CAUSES
    }
    return {
        name: {mode: report.summary(members, mode) for mode in trial.MODES}
        for name, members in (groups | {"all": rows}).items()
    }
