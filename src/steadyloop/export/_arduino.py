"""The learning export as a library in Arduino's layout, with a class and two examples."""

from importlib.metadata import version
from pathlib import Path

from steadyloop._base.files import StrPath
from steadyloop.export._capacity import CHIP, ONE_ANGLE, Choices
from steadyloop.export._export import Export, learning_code, written
from steadyloop.export._fitting import repeats
from steadyloop.export._origin import Origin
from steadyloop.export._source import Precision, fill, render
from steadyloop.live._state import learnt_by


def export_arduino(
    origin: Origin, folder: StrPath, name: str, precision: Precision, choices: Choices
) -> Export:
    """Write the library's own folder into `folder`.

    Unless that would drop what was learnt, its default capacity is one that fits a Mega.
    """
    base = CHIP if repeats(learnt_by(origin.state.loop)) else ONE_ANGLE
    code = learning_code(origin, base, choices, name, precision)
    # Some file systems ignore case, so the class's header needs a name of its own.
    title = "Steady" + "".join(word[:1].upper() + word[1:] for word in name.split("_"))
    texts = {f"src/{path}": text for path, text in render(code, name, precision).items()}
    del texts[f"src/example/{name}_main.c"]
    values = {
        "title": title,
        "version": version("steadyloop"),
        "has_pid": code.kind == "Regulator",
        "told": "angle" if code.angles else "cycle" if code.recipes else "",
        "setpoint": code.setpoint,
        "order": min(code.orders, default=1),
    }
    for path, template in {
        "library.properties": "library.properties",
        f"src/{title}.h": "class.h",
        "examples/Simulated/Simulated.ino": "Simulated.ino",
        "examples/Motor/Motor.ino": "Motor.ino",
    }.items():
        texts[path] = fill(f"arduino/{template}.jinja", name, **values)
    root = Path(folder, title)
    build = f"copy {title} to your sketchbook's libraries folder, and open its example Simulated"
    return written({root / path: text for path, text in texts.items()}, origin, code, build)
