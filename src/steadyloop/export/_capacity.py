"""How much an export can hold: the user's choices, their defaults, and the law's constants."""

import math
import numbers
from dataclasses import dataclass, replace

from steadyloop._base.errors import InputError
from steadyloop._base.translator.program import Constant
from steadyloop.law import _capacity as library
from steadyloop.law.finder._spectrum import DECIMATION
from steadyloop.live._table import checked_whole

_CYCLES = 4  # Periods that the finder's longest window should hold.
_HARMONICS_A_REVISION = 16  # For each that is revised in a sample. A sweep then takes some 20.
# With one told angle and nothing else, there are no angles to part and no phase to lock on to.
# Fewer hops and a coarser response then cost little, and save a fifth of the time and the RAM.
_COARSE = {"HOPS": 3, "NODES": 12}


@dataclass(frozen=True)
class Capacity:
    """The constants of `law/_capacity.py`. The user chooses the first seven."""

    harmonics: int = library.HARMONICS
    angles: int = library.SHAFTS
    recipes: int = library.RECIPES
    taps: int = library.TAPS
    levels: int = library.LEVELS
    signals: int = library.SIGNALS
    setpoint: bool = True
    nodes: int = library.NODES
    model_points: int = library.MODEL_POINTS
    span: int = library.SPAN
    vectors: bool = library.VECTORS
    small: bool = False  # Whether a step's work is bounded as a microcontroller needs.
    orders: tuple[int, ...] = ()  # The only ones that have room, if they are named.
    shares: bool = False  # Whether the first recipe uses the memory of the last of several angles.

    @property
    def first_recipe(self) -> int:
        return self.angles - (self.shares and self.angles > 1 and self.recipes > 0)

    @property
    def measures(self) -> bool:
        """Whether it has a signal memory."""
        return self.signals > 0 or self.setpoint

    @property
    def constants(self) -> dict[str, Constant]:
        constants: dict[str, Constant] = {
            "ORDERS": self.orders or library.ORDERS,
            "HARMONICS": self.harmonics,
            "SHAFTS": self.angles,
            "RECIPES": self.recipes,
            "FIRST_RECIPE": self.first_recipe,
            "TAPS": self.taps,
            "ORDER": library.ORDER if self.taps else 0,
            "LEVELS": self.levels,
            "SPAN": self.span,
            "NODES": self.nodes,
            "MODEL_POINTS": self.model_points,
            "VECTORS": self.vectors,
            "SIGNALS": self.signals,
            "SETPOINTS": int(self.setpoint),
        }
        return {**constants, **(self._small if self.small else {})}

    @property
    def _small(self) -> dict[str, int]:
        revisions = math.ceil(self.harmonics / _HARMONICS_A_REVISION)
        constants = {"LAGS": 1, "REVISIONS": revisions}
        one_angle = (self.angles, self.recipes, self.levels, self.taps) == (1, 0, 0, 0)
        return constants | (_COARSE if one_angle else {})


LIBRARY = Capacity()
CHIP = Capacity(
    harmonics=28, angles=2, recipes=1, taps=0, levels=4, nodes=44, model_points=128, span=256,
    signals=0, setpoint=False, vectors=False, small=True, shares=True,
)  # fmt: skip
# With one told angle, the state and a block fit the 8 KB of an Arduino Mega.
ONE_ANGLE = replace(CHIP, harmonics=12, angles=1, recipes=0, levels=0)


@dataclass(frozen=True)
class Choices:
    """The arguments that set a capacity. None leaves the default."""

    harmonics: int | None = None
    angles: int | None = None
    recipes: int | None = None
    taps: int | None = None
    longest_period: float | None = None
    orders: tuple[int, ...] | None = None  # Rising.
    signals: int | None = None
    setpoint: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.setpoint, bool | None):
            raise InputError(f"setpoint is {self.setpoint!r:.60}; give True or False.")
        for name in ("harmonics", "taps", "longest_period") if self.orders else ():
            if getattr(self, name):
                raise InputError(
                    f"{name} is {getattr(self, name)}, but orders leaves room only for those "
                    "harmonics, of an angle or a cycle that is given. Leave one of the two out."
                )

    @property
    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]

    def limiting(self, least: Capacity) -> Capacity:
        """For a frozen export, which needs no more than the `least`."""
        if others := [name for name in self.given if name not in ("harmonics", "orders")]:
            raise InputError(
                f"{others[0]} is only for an export that learns. Add learn, or leave it out: a "
                "frozen export has room for just what was learnt."
            )
        if self.orders:
            return replace(least, harmonics=len(self.orders), orders=self.orders, taps=0)
        most = _count("harmonics", self.harmonics, library.HARMONICS, 1, library.HARMONICS)
        return replace(least, harmonics=min(least.harmonics, most))

    def applied_to(self, default: Capacity, dt: float) -> Capacity:
        if self.orders:
            default = replace(
                default, harmonics=len(self.orders), orders=self.orders, taps=0, levels=0
            )
        capacity = replace(
            default,
            harmonics=_count("harmonics", self.harmonics, default.harmonics, 1, library.HARMONICS),
            angles=_count("angles", self.angles, default.angles, 0, library.SHAFTS),
            recipes=_count("recipes", self.recipes, default.recipes, 0, library.RECIPES),
            taps=_count("taps", self.taps, default.taps, 0, library.TAPS),
            signals=_count("signals", self.signals, default.signals, 0, library.SIGNALS),
            setpoint=default.setpoint if self.setpoint is None else self.setpoint,
            shares=default.shares and self.angles is None,
        )
        if capacity.taps % 4 or 0 < capacity.taps < library.ORDER:
            raise InputError(
                f"taps is {capacity.taps}; give 0, or a multiple of 4 from {library.ORDER} to "
                f"{library.TAPS}."
            )
        if self.longest_period is not None:
            capacity = replace(capacity, levels=_levels(self.longest_period, dt, capacity.span))
        told = capacity.angles or capacity.recipes or capacity.measures
        if not (told or (capacity.taps and capacity.levels)):
            raise InputError("angles and recipes are both 0, so it could learn nothing. Raise one.")
        if not (capacity.angles or capacity.recipes or capacity.taps):
            capacity = replace(capacity, harmonics=1, orders=(), nodes=1, model_points=0)
        return capacity if capacity.angles or capacity.taps else replace(capacity, levels=0)


def reach(levels: int, span: int) -> float:
    """The longest period that a finder of so many `levels` is sure to find, in samples."""
    return span / _CYCLES * float(DECIMATION) ** (levels - 1) if levels else 0.0


def _count(name: str, value: object, default: int, least: int, most: int) -> int:
    return default if value is None else checked_whole(name, value, least, most)


def _levels(seconds: object, dt: float, span: int) -> int:
    samples = float(seconds) / dt if isinstance(seconds, numbers.Real) else math.nan
    for levels in range(library.LEVELS + 1):
        if 0.0 <= samples <= reach(levels, span):
            return levels
    raise InputError(
        f"longest_period is {seconds!r:.60}; give seconds, up to "
        f"{reach(library.LEVELS, span) * dt:.3g}, or 0 if the angle or the cycle is always given."
    )
