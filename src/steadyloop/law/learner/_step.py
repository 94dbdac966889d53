"""One sample of learning: the order in which the other parts run."""

import math

from steadyloop.law.learner import _discovery as discovery
from steadyloop.law.learner import _harmonics as harmonics
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _probe as probe
from steadyloop.law.learner import _spectrum as spectrum
from steadyloop.law.learner import _supervisor as supervisor
from steadyloop.law.learner import _timing as timing
from steadyloop.law.learner import _tones as tones
from steadyloop.law.learner import _weights as weights
from steadyloop.law.learner._state import (
    ABSENT,
    BRIDGED,
    COMMAND,
    ERROR,
    FREE,
    HOPS,
    KNOWN,
    LEAVING,
    LOAD_CHANGED,
    LONGEST_STEP,
    NO_READINGS,
    PROVED,
    REVIEW,
    SHADOW,
    SHORTFALL,
    TONES,
    WINDOW,
    Learner,
    Tone,
)

_PROMISING = 3.0  # Evidence at which a shadow is more likely right than not.
_STUCK = 50  # Samples for which a reading other than 0 may stand still before that is counted.


def note_shortfall(learner: Learner, shortfall: float) -> None:
    """Record by how much the command really applied in the last sample differed from the plan."""
    supervisor.note_clipping(learner)
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage != FREE:
            model.project(tone, SHORTFALL, shortfall * learner.elapsed)
            tone.totals[model.CLIPPED][0] += learner.elapsed


def step(learner: Learner, error: float, command: float, elapsed: float) -> float:
    """The feedforward for this sample. `error` is NaN if there is no reading to learn from."""
    if elapsed > LONGEST_STEP:
        _pause(learner, elapsed - 1.0)
        elapsed = 1.0
    learner.elapsed, learner.command = elapsed, command
    learner.rest -= elapsed
    learner.unclipped_for += elapsed
    feedforward = expected = 0.0
    proved = False
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage != FREE:
            tone.position += tone.speed * elapsed
            if tone.position >= 1.0:
                _end_hop(learner, index)
            model.update_phasors(tone)
            feedforward += model.synthesise(tone)
            expected += tone.remainder * (tone.stage == PROVED)
            proved |= tone.stage == PROVED

    if math.isnan(error):
        learner.gap += 1
        error = learner.last_error
    else:
        learner.gap = 0
        learner.unchanged = (learner.unchanged + 1) * (error == learner.last_error)
        learner.stuck += learner.unchanged > _STUCK and error != 0.0
        if feedforward != 0.0:
            supervisor.guard(learner, error, expected, elapsed)
    for index in range(TONES):
        if learner.tones[index].stage != FREE:
            _take_sample(learner, learner.tones[index], error, command)
    _search(learner, error, not proved)
    return feedforward


def _take_sample(learner: Learner, tone: Tone, error: float, command: float) -> None:
    elapsed, totals = learner.elapsed, tone.totals
    totals[model.WEIGHT][0] += elapsed
    if learner.gap > BRIDGED:
        totals[model.MISSING][0] += elapsed
        return
    error -= tone.error_offset
    command -= tone.command_offset
    if learner.gap == 0:
        tone.innovation = error
        # Until its own response is known, a proved tone also leans on the likeliest other shadow.
        leans = tone.stage == PROVED and tone.lines[tone.anchor].stage != KNOWN
        likeliest, guess = _PROMISING, 0.0
        for index in range(TONES):
            other = learner.tones[index]
            if tones.is_trusted(other, tone.brood):
                tone.innovation -= other.remainder
                leans &= other.stage == PROVED
            elif _is_newcomer(other) and other.evidence > likeliest:
                likeliest, guess = other.evidence, other.remainder
        tone.innovation -= guess * leans
    innovation = tone.innovation
    model.project(tone, ERROR, (innovation + tone.remainder) * elapsed)
    model.project(tone, COMMAND, command * elapsed)
    totals[model.ERROR_SUM][0] += error * elapsed
    totals[model.ERROR_SQUARES][0] += error * error * elapsed
    totals[model.COMMAND_SUM][0] += command * elapsed
    totals[model.INNOVATION_SQUARES][0] += innovation * innovation * elapsed


def _is_newcomer(tone: Tone) -> bool:
    return bool(tone.stage == SHADOW and tone.foreseen and tone.brood != supervisor.DEMOTED)


def _search(learner: Learner, error: float, eager: bool) -> None:
    """Feed the spectrum with evenly spaced points, and act on what it finds."""
    search = learner.search
    learner.unsampled += learner.elapsed
    for _ in range(int(learner.unsampled)):
        learner.unsampled -= 1.0
        back = min(learner.unsampled / learner.elapsed, 1.0)
        spectrum.record(search, error + back * (learner.last_error - error), eager)
    learner.last_error = error
    spectrum.work(search)
    if search.task == spectrum.READY:
        discovery.propose(learner)
    elif eager and learner.period_hint > 0.0:
        discovery.follow_hint(learner)


def _pause(learner: Learner, samples: float) -> None:
    """Skip time that was not observed. The oscillators run on, but must prove themselves again."""
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage == FREE:
            continue
        hops = tone.position + samples * HOPS / model.block(tone)
        whole = math.floor(hops % HOPS)
        tone.position, tone.turn = hops % HOPS - whole, (tone.turn + whole) % HOPS
        tone.spoilt, tone.forecasting = WINDOW + 1, 0
        if hops > supervisor.COASTING or tone.trial:
            supervisor.back_off(learner, tone, NO_READINGS, 1)
            for line in range(tone.count):
                for part in range(4):
                    tone.force[part][line] = 0.0


def _end_hop(learner: Learner, own: int) -> None:
    tone = learner.tones[own]
    model.close_hop(tone)
    weights.measure(tone)
    tone.quiet += 1
    if tone.stage != LEAVING:
        if supervisor.may_learn(learner, tone):
            _learn(learner, own)
        else:
            tone.forecasting = 0
        if tone.acting:
            supervisor.check_harm(learner, tone)
    if not tones.SHORTEST_BLOCK / 4.0 < model.block(tone) < math.inf:
        tone.stage = FREE  # The clock has followed noise out of all reason.
        return
    tone.exploring *= tone.trial > 0
    weights.plan(learner, tone)
    timing.steer(tone)
    if tone.turn == 0 and tone.stage == PROVED and not tone.trial:
        tones.reshape(learner, own)
    if tone.stage == LEAVING and not tone.acting:
        tone.stage = FREE


def _learn(learner: Learner, own: int) -> None:
    tone = learner.tones[own]
    if tone.anchor < 0 or tone.lines[tone.anchor].stage == ABSENT:
        harmonics.first_look(tone)
    missed = weights.learn(tone)
    if tone.turn == REVIEW:
        tone.blocks += 1
        harmonics.review(learner, own)
        if missed >= 0.0:
            was_proved = tone.stage == PROVED
            supervisor.weigh(learner, tone, missed)
            if tone.stage == PROVED and not was_proved:
                tones.settle_in(learner, own)
            if tone.stage == PROVED:
                supervisor.engage(learner, tone)
        if tone.stage == PROVED:
            supervisor.check_effect(learner, tone)
            supervisor.keep_score(learner, own)
        model.recentre(tone)
    ended = tone.trial > 0
    if tone.trial and probe.follow(learner, tone):
        supervisor.back_off(learner, tone, LOAD_CHANGED, HOPS)
    free = not tone.trial and tone.wanted_cycles <= tone.cycles  # A longer block comes first.
    if tone.engaged and free and (tone.turn == REVIEW or ended):
        probe.begin(learner, tone)
    if tone.turn == REVIEW:
        weights.forecast(tone)


def forget(learner: Learner) -> None:
    """Drop every tone at once. The last resort, if the arithmetic has left the finite numbers."""
    for index in range(TONES):
        learner.tones[index].stage = FREE
    learner.last_error = learner.alone = learner.now = learner.swell = learner.excess = 0.0
