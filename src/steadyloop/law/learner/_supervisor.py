"""When a tone may act, and when it must stop. The measured error outranks every model."""

import math

from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _lines as lines
from steadyloop.law.learner import _probe as probe
from steadyloop.law.learner import _response as responses
from steadyloop.law.learner import _timing as timing
from steadyloop.law.learner._state import (
    COMMAND,
    ERROR,
    ERROR_GREW,
    FORCE,
    FREE,
    HOPS,
    KNOWN,
    LEAVING,
    LOAD_CHANGED,
    NO_EFFECT,
    NO_READINGS,
    NO_REASON,
    OCTAVES,
    PROBED,
    PROVED,
    ROUNDING,
    SATURATED,
    SEEN,
    SHADOW,
    SHORTFALL,
    TONES,
    WINDOW,
    Learner,
    Tone,
)

# Evidence is a running sum of log(power / forecast error), less a toll for each block. Filtered
# noise predicts itself a little, and the toll is set above that.
_TOLL, _KEEPING_TOLL = math.log(10.0), math.log(2.0)
_MOST_PER_BLOCK, _LEAST_PER_BLOCK = 5.5, -4.0  # No single block decides.
PROOF = 10.5  # Evidence at which a tone is proved: two blocks forecast to 2%, or more, less well.
_MOST_EVIDENCE = 16.0  # So that a tone that has gone is dropped within four blocks.
DEMOTED = 0  # The brood of tones that must prove themselves again.
# Blocks without evidence after which a tone is dropped, if it is new and if it has worked before.
_FIRST_CHANCE, _SECOND_CHANCE = 2, 8
_LAST_CHANCE = 40  # Blocks that any tone may stay in the shadow.

_SURPRISE = 6.0  # A window with this many times the usual unexplained power is not learnt from,
_SMALL_SURPRISE = 1e-3  # unless that is below this share of the tone's power,
_OWN_SURPRISE = 0.25  # or below this share while the feedforward is being changed, or beats.
_PROBE_SURPRISE = 3.0  # A trial is meant to surprise, and has its own test of steadiness.
_SHORTEST_HOLD, _LONGEST_HOLD = 2 * HOPS, 8 * HOPS  # Hops; it lasts while the surprise dies away.
_MOSTLY_READ = 0.25  # A hop that misses more than this share of its readings is not learnt from.
COASTING = 3 * HOPS  # Hops without readings before the feedforward fades.

_TOLERATED = 1.2  # Power above this multiple of the feedback's own counts as harm,
_LOUDEST = 12.0  # up to this multiple, so that one wild reading is not enough;
_HARM = 2.0  # and harm worth this many periods of the feedback's own power stops everything.
_HARMFUL = 0.3  # A tone stops once it adds this share of the power that it used to remove.
_EFFECTIVE = 0.4  # A line must remove this share of what its feedforward should,
_STALLED = 4.0  # or after this many blocks its response is measured again.
# A line that never settles is ringing against a loop that has changed, and stalls more slowly. It
# has not settled while it leaves this share of its tone's power, and this many times its old noise.
_RESTLESS, _NOISIER, _RESTLESS_RATE = 1e-4, 5.0, 0.4
_STILL_RESTLESS = 1e-3  # The share worth measuring again for, if slower priors did not help.
_CLEAN = 3e-3  # A line is cancelled cleanly if it leaves less than this share of its first power.
_WOUND_UP = 9.0  # Otherwise it may not claim more than this times the power that it has proven.
_MOST_STRIKES = 6  # So that the rest after a failure stops doubling at 64 blocks.
_PROBATION = 12  # Blocks. Harm sooner than this after engaging is the tone's own fault.
_FORGIVEN = 60  # Blocks of good work that clear the record.
_HEAVY_CLIPPING = 0.03  # With more of the commands clipped, the loop is not its usual self,
_LASTING = 16  # until that has gone on for this many periods.
_RESPITE, _SHORTEST_RESPITE = 3.0, 256.0  # Periods, and samples, without clipping that end a spell.


def may_learn(learner: Learner, tone: Tone) -> bool:
    """Whether the last window is fit to learn from: complete, and free of passing upsets."""
    if model.mean_of(tone, model.MISSING, 1) > _MOSTLY_READ:
        tone.blind += 1
        tone.spoilt = WINDOW
        if tone.blind == COASTING or tone.trial:
            back_off(learner, tone, NO_READINGS, 2 * HOPS)
    else:
        tone.blind = 0
        stuck = learner.unchanged * tone.speed > HOPS / 2
        if stuck and tone.trial and probe.is_exploring(tone.lines[tone.anchor]):
            back_off(learner, tone, NO_READINGS, HOPS)
    if not tone.engaged and _is_overloaded(learner, tone):
        tone.spoilt = WINDOW
        if tone.stage == PROVED or tone.brood == DEMOTED:
            learner.reason = SATURATED
    if tone.spoilt:
        tone.spoilt -= 1
        return False

    unexplained = model.mean_of(tone, model.INNOVATION_SQUARES, WINDOW)
    share = _OWN_SURPRISE if tone.quiet < 4 * HOPS or timing.is_beating(tone) else _SMALL_SURPRISE
    if tone.trial:
        share = _PROBE_SURPRISE
    elif tone.held > HOPS and unexplained < tone.surprise:
        share = 0.0  # An upset that is dying away is waited out.
    if tone.calm > 0.0 and unexplained > _SURPRISE * tone.calm + 0.5 * share * tone.strength:
        tone.held += 1
        learner.upsets += tone.held == 1 and tone.engaged != 0
        lasting = False
        if tone.held % HOPS == 0:
            lasting = tone.held >= _SHORTEST_HOLD and unexplained > 0.5 * tone.surprise
            tone.surprise = unexplained
        if not lasting and tone.held < _LONGEST_HOLD:
            return False
        tone.calm = unexplained
    tone.held = 0
    rate = 1.0 if tone.calm == 0.0 else 0.2 if unexplained < tone.calm else 0.05
    tone.calm += rate * (unexplained - tone.calm)
    return True


def weigh(learner: Learner, tone: Tone, missed: float) -> None:
    """Once a block: promote, engage or dismiss a tone by how well it forecast the error."""
    command = abs(tone.lines[tone.anchor].value[COMMAND])
    rounding = 0.0 < command < ROUNDING * abs(tone.command_offset) and not tone.acting
    real = tone.strength > ROUNDING**2 * max(learner.alone, tone.error_offset**2) and not rounding
    ratio = -math.log(missed + 1e-300) if real else -math.inf
    toll = _KEEPING_TOLL if tone.engaged else _TOLL
    gain = min(max(ratio - toll, _LEAST_PER_BLOCK), _MOST_PER_BLOCK)
    tone.evidence = min(max(tone.evidence + gain, 0.0), _MOST_EVIDENCE)
    tone.failing = tone.failing + 1 if tone.evidence == 0.0 else 0
    if tone.stage == SHADOW:
        patience = _SECOND_CHANCE if tone.brood == DEMOTED else _FIRST_CHANCE
        if tone.evidence >= PROOF:
            tone.stage = PROVED
        elif tone.failing >= patience or tone.blocks >= _LAST_CHANCE:
            tone.stage = LEAVING
    elif tone.failing:
        back_off(learner, tone, LOAD_CHANGED, HOPS)
        tone.stage = SHADOW
    tone.foreseen = ratio > _TOLL


def engage(learner: Learner, tone: Tone) -> None:
    """Once a block, for a proved tone: let it act, if nothing speaks against that."""
    if tone.engaged:
        tone.engaged_for += 1
        if tone.engaged_for == _FORGIVEN:
            tone.strikes = learner.strikes = 0
        tone.damped *= tone.engaged_for % _FORGIVEN != 0
    elif tone.foreseen:
        tone.rest = max(tone.rest - 1, 0)
        if tone.rest == 0 and learner.rest <= 0.0:
            tone.engaged, tone.engaged_for, learner.reason = 1, 0, NO_REASON
            _release_all(tone, HOPS)


def _is_overloaded(learner: Learner, tone: Tone) -> bool:
    if learner.clipping_for > _LASTING * model.block(tone) / tone.cycles:
        return False
    return model.mean_of(tone, model.CLIPPED, WINDOW) > _HEAVY_CLIPPING


def note_clipping(learner: Learner) -> None:
    """Time the present spell of saturation."""
    if learner.unclipped_for > max(_RESPITE * learner.period, _SHORTEST_RESPITE):
        learner.clipping_for = 0.0
    else:
        learner.clipping_for += learner.unclipped_for
    learner.unclipped_for = 0.0


def _release_all(tone: Tone, hops: int) -> None:
    for index in range(tone.count):
        lines.release(tone, index, hops)


def back_off(learner: Learner, tone: Tone, reason: int, hops: int) -> None:
    """Fade a tone's feedforward out. What it has learnt is kept, unless that is to blame."""
    if not tone.engaged:
        return
    blamed = reason == NO_EFFECT or (reason != NO_READINGS and tone.engaged_for < _PROBATION)
    tone.engaged, tone.trial, tone.rest = 0, 0, 2 * blamed
    doubted = reason == NO_EFFECT or (blamed and tone.strikes > 0)
    tone.beating *= not doubted
    tone.damped = 0
    learner.reason = reason
    learner.back_offs += 1
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED or (doubted and line.stage == KNOWN):
            line.stage, line.recorded = SEEN, 0
            line.failures = max(line.failures, 1)
    _release_all(tone, hops)
    if reason != NO_READINGS:
        tone.stage, tone.blocks, tone.brood = SHADOW, 0, DEMOTED
        tone.evidence, tone.foreseen = min(tone.evidence, 0.5 * PROOF), 0
    if (reason == ERROR_GREW or reason == LOAD_CHANGED) and not blamed:
        for octave in range(OCTAVES):  # What the search holds would hide the new load.
            learner.search.counts[octave] = learner.search.due[octave] = 0
        learner.search.task = 0
    if blamed:
        tone.strikes += 1
        clipping = learner.unclipped_for < model.block(tone)  # Which may end at any time.
        learner.strikes = min(learner.strikes + 1, 3 if clipping else _MOST_STRIKES)
        learner.rest = max(learner.rest, model.block(tone) * (1 << learner.strikes))


def guard(learner: Learner, error: float, expected: float, elapsed: float) -> None:
    """Every sample of feedforward: stop it all once the error is worse than the feedback's own."""
    periods = streaming.ratio(elapsed, learner.period)
    # Tones that are not yet cancelled swell when they beat, and that is no harm of ours.
    learner.swell += min(2.0 * periods, 1.0) * (expected * expected - learner.swell)
    usual = min(max(learner.alone, learner.swell), 2.0 * learner.alone)
    loudness = min(streaming.ratio((error - learner.centre) ** 2, usual), _LOUDEST)
    learner.excess = max(learner.excess + (loudness - _TOLERATED) * periods, 0.0)
    if learner.excess > _HARM:
        learner.excess = 0.0
        for index in range(TONES):
            tone = learner.tones[index]
            # Fading over a whole period does not kick a slow plant, but great harm cannot wait.
            back_off(learner, tone, ERROR_GREW, max(HOPS // max(tone.cycles, 1), 1))
            if loudness > 0.5 * _LOUDEST:
                model.withdraw(tone)


def check_harm(learner: Learner, tone: Tone) -> None:
    """Every hop: stop a tone whose feedforward no longer matches the load."""
    added = allowed = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == KNOWN and line.age > 2 * WINDOW:
            added += power(line.value[ERROR]) - power(line.load)
            allowed += _HARMFUL * line.alone + 4.0 * line.noise
    if added > max(allowed, _HARMFUL * tone.strength) and not tone.spoilt:
        back_off(learner, tone, LOAD_CHANGED, 2)


def check_effect(learner: Learner, tone: Tone) -> None:
    """Once a block: give up the lines whose measured error does not answer their feedforward."""
    white = 4.0 * model.mean_of(tone, model.INNOVATION_SQUARES, HOPS) / model.block(tone)
    unhindered = tone.effort_penalty == 0.0 and learner.unclipped_for > model.block(tone)
    share = _STILL_RESTLESS if tone.damped else _RESTLESS
    settled = share * tone.strength + _NOISIER * white
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage != KNOWN:
            continue
        claimed = abs(line.response * line.value[FORCE])
        left = line.value[ERROR] + line.response * line.value[SHORTFALL]
        alone, noise = math.sqrt(line.alone), 2.0 * math.sqrt(line.noise)
        useless = abs(left) > alone - _EFFECTIVE * min(claimed, alone) + noise
        # A load that truly grows is followed with little error. One that only seems to, because
        # something downstream clips the command, is not. Only what was measured can tell which.
        clean = power(left) < _CLEAN * line.first
        wound_up = not clean and claimed**2 > _WOUND_UP * line.proven
        if claimed > 0.0 and (useless or wound_up):
            line.stall += 1.0
        elif claimed > 0.0 and unhindered and power(left) > settled + _NOISIER * line.noise:
            line.stall += _RESTLESS_RATE
            if line.stall > 0.5 * _STALLED and not tone.damped:  # Try the gentler cure first.
                tone.damped, line.stall = 1, 0.0
        else:
            line.stall = max(line.stall - 0.5, 0.0)
            if claimed == 0.0 or abs(left) < 0.5 * alone:
                line.alone += 0.25 * (power(line.load) - line.alone)
            if claimed == 0.0:
                line.first = line.alone
            if claimed == 0.0 or clean:
                line.proven = max(line.proven, line.alone)
        if line.stall >= _STALLED:
            if index == tone.anchor:
                back_off(learner, tone, NO_EFFECT, HOPS)
            responses.give_up(learner, tone, index)


def keep_score(learner: Learner, own: int) -> None:
    """Once a block: follow the largest tone, and the power that the feedback alone would leave."""
    removed, proved, acting = 0.0, 0.0, False
    for index in range(TONES):
        tone, lead = learner.tones[index], learner.tones[learner.lead]
        acting |= tone.stage != FREE and tone.acting > 0
        if tone.stage == PROVED:
            removed += 0.5 * tone.removed
            proved += 0.5 * tone.strength
            if lead.stage != PROVED or tone.strength > 2.0 * lead.strength:
                learner.lead = index
    if own != learner.lead:
        return
    lead = learner.tones[own]
    learner.centre, learner.period = lead.error_offset, model.block(lead) / lead.cycles
    learner.now = model.mean_of(lead, model.ERROR_SQUARES, HOPS)
    if not acting:
        # Tones that beat swing the power of a block between nothing and twice its mean.
        learner.alone = max(
            learner.now,
            0.5 * (learner.alone + learner.now),
            min(lead.company, 4.0 * learner.now),
            proved,
        )
        learner.before, learner.excess = learner.now, 0.0
    elif learner.now < 0.5 * learner.alone:
        # The model is believed only while the measured error bears it out.
        learner.alone += 0.2 * (learner.now + max(removed, 0.0) - learner.alone)
