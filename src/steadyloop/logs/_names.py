"""What a column's name says: its words, its unit, and the role that it suggests."""

import re

from steadyloop.logs._cells import time_unit

# The usual names of each kind of column, in lower case with no spaces.
_NAMES = {
    kind: set(names.split())
    for kind, names in {
        "time": "time t timestamp datetime date dateandtime elapsed elapsedtime epoch unixtime utc "
        "ts uptime xaxis xvalue zeit zeitstempel uhrzeit datum temps heure tiempo fecha tempo tijd",
        "error": "error err e deviation dev regelabweichung regeldifferenz fehler erreur écart",
        "setpoint": "setpoint sp sv setp setvalue target reference ref r desired sollwert soll "
        "consigne",
        "measurement": "measurement pv processvalue processvariable measured meas actual feedback "
        "y istwert ist mesure",
        "command": "command cmd op output out co cv mv u control controloutput controlleroutput "
        "effort pwm duty stellgrösse stellwert commande",
        "only a setpoint": "setpoint sp setp setvalue sollwert consigne",
        "no signal": "code id flag flags count status quality mode limit zone",
        "counter": "index sample samples sequence frame row no nr n k i id",
        "quality": "quality status validity qualität",
        "tag": "tag tagname variable varname signal name item key field entityid topic metric",
        "source": "id channel sensor node device axis motor",
        "unit": "unit units uom einheit",
        "value": "value val state wert",
    }.items()
}
ROLES = ("time", "error", "setpoint", "measurement", "command")
# In brackets, unless that is an index such as [0], or after a slash or "in".
_UNIT = re.compile(r"[(\[](?!\d+[)\]])([^()\[\]]*)[)\]]|\s(?:/|in\s)\s*(\S+)$|/([^\W\d]{1,3})$")


def split_unit(name: str) -> tuple[str, str]:
    """A name without its unit, and the unit. The end of a path such as /pid/err is no unit."""
    match = _UNIT.search(name)
    if match is None or (match[3] and any(is_called(match[3], role) for role in ROLES[1:4])):
        return name, ""
    unit = next(group for group in match.groups() if group is not None)
    return _UNIT.sub(" ", name), unit.strip()


def words(name: str) -> list[str]:
    """The words and numbers of a name without its unit, in lower case."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", split_unit(name)[0])
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def is_called(name: str, kind: str) -> bool:
    """Whether `name` as a whole is one of the usual names of that kind."""
    return "".join(words(name)) in _NAMES[kind]


def mentions(name: str, kind: str) -> bool:
    """Whether a word of `name`, or two in a row, is a usual name of more than one letter."""
    single = words(name)
    parts = [*single, *map(str.__add__, single, single[1:])]
    return any(len(part) > 1 and part in _NAMES[kind] for part in parts)


def match(name: str, role: str) -> int:
    """2 for one of the role's usual names, 1 for a name that holds one, and otherwise 0."""
    *stem, last = words(name) or [""]
    if role == "time" and time_unit(last):
        if not stem:
            return int(len(last) > 1)
        name = " ".join(stem)
    if is_called(name, role):
        return 2
    if mentions(name, "no signal"):
        return 0
    if role == "command" and any(match(name, other) for other in ROLES if other != role):
        return 0  # As in "control error".
    return int(mentions(name, role) or (role == "time" and name.endswith((".t", "/t"))))
