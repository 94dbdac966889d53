"""Turns the setpoint and the signals into terms, and sums those over a point."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import SETPOINTS, SIGNAL_LAGS, SIGNALS
from steadyloop.law._numbers import TINY
from steadyloop.law.signal import _dependence, _input
from steadyloop.law.signal._dependence import Dependence
from steadyloop.law.signal._input import Input
from steadyloop.law.signal._layout import (
    ACCELERATION,
    CONSTANT,
    EVEN,
    FIRST_LAG,
    FRICTION,
    GAIN,
    ODD,
    POSITION,
    SIGNAL_TERMS,
    SPEED,
    TERMS,
    first_term,
)
from steadyloop.law.signal._readings import Readings

QUICKEST, SLOWER = 0.5, 4.0  # The first lag in points, and each other beside the one before.
_BEYOND = 3.0  # Times the largest move that was learnt from.
WIDTH = 2.0  # Standard deviations of a signal, beyond which its curves straighten out.


class Term(Record):
    value: float
    weight: float  # That is applied.
    level: float  # The value, without the jumps that were passed over.
    total: float  # The sums over this point of that,
    roughness: float  # and of its squared changes.
    largest: float  # Of its excursions: so far,
    pending: float  # at the last solution,
    known: float  # and at the one before, which the weights have been fitted to.


class Setpoint(Record):
    position: Input
    moved: float  # In the last sample, with or without a step.
    speed: float


class Terms(Record):
    change: float  # Of the weighted sum, in this sample.
    part: float  # That of the input in hand,
    trust: float  # and the share of that which counts.
    cautious: bool  # Whether any counted for less than all.
    hiccup: float  # Samples for which a value may be missing without a gap.
    applied: Term  # The feedforward that they have led to.
    setpoint: Setpoint
    signals: Annotated[Array[Input], SIGNALS]
    dependences: Annotated[Array[Dependence], SIGNALS]
    kept: Annotated[
        Array[float], SIGNAL_LAGS
    ]  # The share of each lag's term that outlasts this sample.
    each: Annotated[Array[Term], TERMS]


def begin(terms: Terms, stride: float, hiccup: float, elapsed: float) -> None:
    """Start on a sample."""
    terms.change, terms.part, terms.trust, terms.cautious = 0.0, 0.0, 1.0, False
    lag, terms.hiccup = QUICKEST * stride, hiccup
    if SIGNALS > 0:
        for index in range(SIGNAL_LAGS):
            terms.kept[index] = lag / (lag + elapsed)
            lag *= SLOWER


def _set(terms: Terms, index: int, value: float, counts: bool) -> None:
    term = terms.each[index]
    change, term.value = (value - term.value) * counts, value
    terms.part += term.weight * change
    term.level += change
    term.roughness += change * change


def _watch(terms: Terms, index: int, excursion: float) -> None:
    """A move far beyond those that were learnt from counts as no larger than they allow."""
    term, size = terms.each[index], abs(excursion)
    term.largest = max(term.largest, size)
    if size * terms.trust > _BEYOND * term.known:
        terms.trust, terms.cautious = _BEYOND * term.known / size, True


def _end_input(terms: Terms) -> None:
    terms.change += terms.trust * terms.part
    terms.part, terms.trust = 0.0, 1.0


def read_setpoint(terms: Terms, readings: Readings, elapsed: float) -> bool:
    """Say whether it is believed. Its speed and acceleration are NaN unless a planner gave them."""
    setpoint, place = terms.setpoint, terms.setpoint.position
    speed, acceleration, wrap = readings.speed, readings.acceleration, readings.wrap
    believed = _input.read(place, readings.position, 1.0, terms.hiccup, elapsed)
    if SETPOINTS == 0 or not believed:
        return False
    moved, counts = place.value - place.before, not place.resumed
    moved = (math.remainder(moved, wrap) if wrap > 0.0 else moved) / elapsed
    # A step is a move far beyond the last sample's. It has no speed.
    likely = max(abs(setpoint.moved), abs(setpoint.speed) + abs(terms.each[ACCELERATION].value))
    if math.isnan(speed):
        speed = moved if abs(moved) <= SLOWER * likely else setpoint.speed
    if math.isnan(acceleration):
        acceleration = (speed - setpoint.speed) / elapsed * counts
    setpoint.moved, setpoint.speed = moved, speed
    _set(terms, POSITION, (place.value - place.origin) * (wrap == 0.0), counts)
    _set(terms, SPEED, speed, counts)
    _set(terms, ACCELERATION, acceleration, True)
    _set(terms, FRICTION, float((speed > 0.0) - (speed < 0.0)), counts)
    _watch(terms, POSITION, moved * counts)
    _watch(terms, ACCELERATION, acceleration)
    _end_input(terms)
    return True


def read_signal(terms: Terms, index: int, reading: float, patience: float, elapsed: float) -> bool:
    """Say whether the `reading` is believed. If it is not, the last one stands."""
    signal, first = terms.signals[index], first_term(index)
    believed = _input.read(signal, reading, patience, terms.hiccup, elapsed)
    if terms.dependences[index].found:
        for term in range(first, first + SIGNAL_TERMS):
            _set(terms, term, 0.0, False)
        return believed
    counts = not signal.resumed
    even, odd = terms.each[first + EVEN].value, terms.each[first + ODD].value
    _set_static(terms, index, counts)
    moved = signal.value - signal.before + _curved(terms, first, even, odd)
    moved *= counts
    for lag in range(SIGNAL_LAGS):
        left = terms.kept[lag] * (terms.each[first + FIRST_LAG + lag].value + moved)
        _set(terms, first + FIRST_LAG + lag, left if abs(left) > TINY else 0.0, True)
        _watch(terms, first + FIRST_LAG + lag, left)
    _end_input(terms)
    return believed


def _curved(terms: Terms, first: int, even: float, odd: float) -> float:
    """How far the curves have moved from these values, as a signal. They share its lags."""
    gain, one, other = terms.each[first].weight, terms.each[first + EVEN], terms.each[first + ODD]
    moved = one.weight * (one.value - even) + other.weight * (other.value - odd)
    if moved == 0.0:
        return 0.0
    curves = (one.weight * one.weight + other.weight * other.weight) / (SLOWER * SLOWER)
    return moved * gain / (gain * gain + curves + TINY)


def _set_static(terms: Terms, index: int, counts: bool) -> None:
    """The terms of a signal that depend on its present value alone."""
    signal, first = terms.signals[index], first_term(index)
    distance, width = signal.value - signal.centre, WIDTH * WIDTH * signal.variance
    even = math.sqrt(width + distance * distance + TINY)
    _set(terms, first + GAIN, signal.value - signal.origin, counts)
    _set(terms, first + EVEN, even, counts)
    _set(terms, first + ODD, distance * math.sqrt(width) / even - distance, counts)


def average(terms: Terms, signals: int, rate: float) -> None:
    """After a point: follow each input's range, on which its curves depend."""
    _input.average(terms.setpoint.position, rate)
    for index in range(min(signals, SIGNALS)):
        _input.average(terms.signals[index], rate)
        _dependence.judge(terms.dependences[index])
        if not terms.dependences[index].found:
            _set_static(terms, index, False)


def screen(terms: Terms, signals: int, error: float, command: float) -> None:
    """After the readings: take in how the `error` and the last `command` have changed."""
    for index in range(min(signals, SIGNALS)):
        signal = terms.signals[index]
        if signal.refused == 0.0 and not signal.resumed:
            measured = terms.setpoint.moved - error
            _dependence.add(
                terms.dependences[index], signal.value - signal.before, measured, command
            )


def add_up(terms: Terms, count: int, force: float, change: float, elapsed: float) -> None:
    """Take the last sample into the point. This `force` was applied, after this `change`."""
    applied = terms.applied
    applied.level, applied.value = applied.level + change, force
    applied.total += elapsed * applied.level
    for index in range(count):
        terms.each[index].total += elapsed * terms.each[index].level


def take_mean(term: Term, time: float, differenced: bool) -> float:
    """End a point. If it is `differenced`, the next mean counts from this one."""
    mean = term.total / time
    term.level = term.level - mean if differenced else term.value
    term.total = term.roughness = 0.0
    return mean


def settle(terms: Terms, count: int, differenced: bool) -> None:
    """Start a point afresh, as if each term had always had its present value."""
    _settle(terms.applied, differenced)
    for index in range(count):
        _settle(terms.each[index], differenced)


def _settle(term: Term, differenced: bool) -> None:
    term.level = 0.0 if differenced else term.value
    term.total = term.roughness = 0.0


def set_weight(term: Term, weight: float) -> None:
    term.weight, term.known, term.pending = weight, term.pending, term.largest


def restore(term: Term, weight: float, excursion: float) -> None:
    term.weight = weight
    term.known = term.pending = term.largest = excursion


def restart(terms: Terms, count: int) -> None:
    """Apply nothing, and count each input from its next reading."""
    clear(terms.applied)
    clear(terms.setpoint)
    clear(terms.signals)
    for index in range(count):
        clear(terms.each[index])
    terms.each[CONSTANT].value = terms.each[CONSTANT].level = 1.0
