/* ---- The feedforward ----
 *
 * Each tone keeps the shape that was learnt, and follows only the load's phase, frequency and size.
 * It measures its strongest lines over a block, and adds back what its own feedforward removed.
 * So its clock sees the same load whether the feedforward is on or off.
 */

static regulator_complex regulator_pair(regulator_real re, regulator_real im)
{
    regulator_complex z;
    z.re = re;
    z.im = im;
    return z;
}

static regulator_complex regulator_times(regulator_complex a, regulator_complex b)
{
    return regulator_pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

/* a times the conjugate of b. */
static regulator_complex regulator_against(regulator_complex a, regulator_complex b)
{
    return regulator_times(a, regulator_pair(b.re, -b.im));
}

/* a + weight b. */
static regulator_complex regulator_plus(regulator_complex a, regulator_real weight,
                                        regulator_complex b)
{
    return regulator_pair(a.re + weight * b.re, a.im + weight * b.im);
}

static regulator_real regulator_power(regulator_complex z)
{
    return z.re * z.re + z.im * z.im;
}

static regulator_complex regulator_phasor(regulator_real turns)
{
    const regulator_real angle = TURN * (turns - MATH(floor)(turns + REAL(0.5)));
    return regulator_pair(MATH(cos)(angle), MATH(sin)(angle));
}

static regulator_real regulator_fraction(regulator_real turns)
{
    return turns - MATH(floor)(turns);
}

static int regulator_count_up(int count, int most)
{
    return count < most ? count + 1 : most;
}

static int regulator_count_down(int count)
{
    return count > 0 ? count - 1 : 0;
}

/* The samples that the supervisor counts as a period. */
static regulator_real regulator_period(const regulator_shape *shape)
{
    return regulator_max(HOPS * shape->hop / REAL(shape->cycles), SHORTEST_PERIOD);
}

/* Fade the feedforward out, and look for the load afresh. */
static void regulator_let_go(regulator_track *track, int blamed)
{
    if (blamed && track->engaged && track->engaged_for < PROBATION) {
        track->strikes = regulator_count_up(track->strikes, MOST_STRIKES);
        track->rest = (2 * HOPS) << track->strikes;
    }
    track->engaged = track->points = track->doubts = track->held = 0;
    track->evidence = track->harm = track->curve = 0;
}

/* Stop a tone whose shape no longer matches, or whose lines do not answer its feedforward. */
static void regulator_keep(const regulator_shape *shape, regulator_track *track, int alike)
{
    const regulator_lock *locks = regulator_locks + shape->first_lock;
    const regulator_real gain = regulator_min(track->amplitude, track->reach);
    regulator_real left = 0, claimed = 0;
    int effective, good;
    for (int i = 0; i < shape->lines; i++) {
        const regulator_complex removed = locks[i].removed;
        const regulator_complex load =
            regulator_plus(regulator_pair(0, 0), track->amplitude, locks[i].load);
        left += regulator_power(regulator_plus(track->lines[i].measured, -gain, removed));
        claimed += regulator_power(load) - regulator_power(regulator_plus(load, -gain, removed));
    }
    effective = left < track->before - EFFECTIVE * regulator_min(claimed, track->before);
    track->engaged_for = regulator_count_up(track->engaged_for, FORGIVEN);
    if (track->engaged_for == FORGIVEN) {
        track->strikes = 0;
    }
    good = alike && (effective || track->engaged_for < SETTLING);
    track->evidence = regulator_min(track->evidence + REAL(good ? 1 : -REFUTED), PROOF);
    if (track->evidence <= 0) {
        regulator_let_go(track, 1);
    }
}

/* Engage a tone that has forecast the load for long enough. */
static void regulator_weigh(regulator_track *track, regulator_real evidence)
{
    track->evidence = regulator_clip(track->evidence + evidence, 0, PROOF);
    track->doubts += evidence <= 0;
    if (track->evidence >= PROOF) {
        track->doubts = 0;
        if (track->rest == 0) {
            track->engaged = 1;
            track->engaged_for = 0;
            track->points = SETTLED;
            track->reach = 1;
            track->bias = 0;
            track->pace = FIRST_PACE;
        }
    }
}

/* Move the clock and the size towards what was measured: at first, by least squares. */
static void regulator_correct(regulator_track *track, regulator_real surprise,
                              regulator_real growth)
{
    regulator_real points, share, pace = 1;
    track->points = regulator_count_up(track->points, SETTLED);
    points = REAL(track->points);
    share = 1 / (points * (points + 1));
    if (track->engaged) {
        pace = track->pace + (surprise * track->bias > 0 ? QUICKEN : -SLACKEN);
        pace = track->pace = regulator_clip(pace, SLOWEST, 1);
        track->bias += (surprise - track->bias) / PACE_MEMORY;
        track->curve += CURVE_GAIN * pace * pace * pace * surprise;
    }
    track->level += regulator_max(LEVEL_GAIN * pace, (4 * points - 2) * share) * surprise;
    track->slope += regulator_max(SLOPE_GAIN * pace * pace, 6 * share) * surprise;
    if (!(track->engaged && track->saturated && growth > 0)) { /* That would wind up. */
        const regulator_real change = regulator_max(SIZE_GAIN * pace, 2 / points) * growth;
        track->change = regulator_clip(change, -track->amplitude, BIGGEST - track->amplitude);
    }
}

/* Move the oscillator on, and what it has measured with it. */
static void regulator_jump(const regulator_shape *shape, regulator_track *track,
                           regulator_real turns)
{
    const regulator_lock *locks = regulator_locks + shape->first_lock;
    track->phase = regulator_fraction(track->phase + turns);
    for (int i = 0; i < shape->lines; i++) {
        regulator_line *line = &track->lines[i];
        const regulator_complex back = regulator_phasor(-turns * REAL(locks[i].harmonic));
        line->measured = regulator_times(line->measured, back);
        line->half = regulator_times(line->half, back);
        for (int hop = 0; hop < HOPS; hop++) {
            line->parts[hop] = regulator_times(line->parts[hop], back);
        }
    }
}

/* The load's lead in turns. The anchor line gives it up to a whole number of its own cycles, and
 * the other lines choose that number, which is put in *best. */
static regulator_real regulator_best_shift(const regulator_shape *shape,
                                           const regulator_track *track, int *best)
{
    const regulator_lock *locks = regulator_locks + shape->first_lock;
    const int order = locks[shape->anchor].harmonic;
    const regulator_complex product =
        regulator_against(track->lines[shape->anchor].measured, locks[shape->anchor].load);
    const regulator_real lead = MATH(atan2)(product.im, product.re) / TURN;
    regulator_real most = 0;
    *best = 0;
    for (int branch = 0; order > 1 && branch < order; branch++) {
        regulator_real match = 0;
        for (int i = 0; i < shape->lines; i++) {
            const regulator_real turns =
                (lead + REAL(branch)) * REAL(locks[i].harmonic) / REAL(order);
            const regulator_complex shifted =
                regulator_times(locks[i].load, regulator_phasor(turns));
            match += regulator_against(track->lines[i].measured, shifted).re;
        }
        if (match > most * CLEARLY) {
            *best = branch;
            most = match;
        }
    }
    return (lead + REAL(*best)) / REAL(order);
}

/* Compare the last window with the learnt shape, and act on the difference. */
static void regulator_follow(const regulator_shape *shape, regulator_track *track)
{
    const regulator_lock *locks = regulator_locks + shape->first_lock;
    const regulator_real radians_per_hop = TURN * shape->sharpness * REAL(shape->cycles) / HOPS;
    regulator_real match = 0, ahead = 0, total = 0, size, lead, time, surprise, growth, likeness;
    int branch;
    const regulator_real shift = regulator_best_shift(shape, track, &branch);
    if (!track->engaged && (track->points == 0 || branch != 0)) {
        const regulator_real cycles = REAL(branch) / REAL(locks[shape->anchor].harmonic);
        regulator_jump(shape, track, track->points == 0 ? shift : cycles);
    }
    for (int i = 0; i < shape->lines; i++) {
        const regulator_complex product =
            regulator_against(track->lines[i].measured, locks[i].load);
        match += product.re;
        ahead += product.im * REAL(locks[i].harmonic);
        total += regulator_power(track->lines[i].measured);
    }
    size = match / shape->power;
    /* The load's lead is in radians of one line that is as sharp as the whole shape. */
    lead = MATH(atan2)(ahead / (shape->power * shape->sharpness), size);
    /* When the load passed the middle of the window: when the oscillator did, less the lead. */
    time = (track->stretch[0] - track->stretch[HOPS]) / (6 * HOPS);
    for (int hop = 0; hop < HOPS; hop++) {
        time -= track->stretch[hop] * REAL(HOPS - hop) / HOPS;
    }
    time -= lead / radians_per_hop * (1 + track->slope);
    if (track->points == 0) {
        track->level = time;
        track->points = 2;
        track->change = regulator_clip(size, 0, BIGGEST) - track->amplitude;
        return;
    }

    surprise = time - track->level;
    growth = size - track->amplitude;
    regulator_correct(track, surprise, growth);
    likeness = size > SMALLEST && size < BIGGEST ? size * match / (total + TINY) : 0;
    if (track->engaged) {
        regulator_keep(shape, track, likeness > KEPT_LIKENESS && branch == 0);
    } else {
        const regulator_real slip = surprise * radians_per_hop;
        const regulator_real missed = slip * slip + growth * growth / (size * size + TINY);
        const regulator_real evidence = regulator_max(1 - missed / STEADY, -REFUTED);
        regulator_weigh(track, likeness > LIKENESS ? evidence : -REFUTED);
        track->before = total;
    }
}

/* Whether the last window is fit to steer by: complete, and free of passing upsets. */
static int regulator_is_fit(const regulator_shape *shape, regulator_track *track)
{
    const regulator_real usual = REAL(0.5) * track->amplitude * track->amplitude * shape->power;
    track->filled = regulator_count_up(track->filled, WINDOW);
    track->held = regulator_count_down(track->held);
    track->saturated = track->clipped > MOSTLY ? WINDOW : regulator_count_down(track->saturated);
    track->blind = track->missing > MOSTLY ? regulator_count_up(track->blind, COASTING) : 0;
    if (track->blind > 0) {
        track->filled = 0;
    }
    if (track->blind == COASTING) {
        regulator_let_go(track, 0);
    }
    if (track->engaged && track->squares > SURPRISE * track->calm + SMALL_SURPRISE * usual) {
        track->held = WINDOW + 1;
    }
    track->calm = regulator_max(track->squares, CALMING * track->calm);
    track->squares = track->missing = track->clipped = 0;
    return track->filled == WINDOW && track->held == 0 && (track->engaged || track->blend <= 0);
}

/* Turn the sums of the hop that has ended into each line's load over the last block. */
static void regulator_measure(const regulator_shape *shape, regulator_track *track)
{
    const regulator_lock *locks = regulator_locks + shape->first_lock;
    /* The load that was expected is a straight line in time, and integrates exactly. */
    const regulator_real falling = REAL(0.5) * track->amplitude + track->change / 6;
    const regulator_real rising = REAL(0.5) * track->amplitude + track->change / 3;
    for (int i = 0; i < shape->lines; i++) {
        regulator_line *line = &track->lines[i];
        const regulator_complex triangle = regulator_plus(line->half, 1, line->falling);
        line->parts[track->turn] = regulator_plus(triangle, falling, locks[i].load);
        line->half = regulator_plus(line->rising, rising, locks[i].load);
        line->falling = line->rising = line->measured = regulator_pair(0, 0);
        for (int hop = 0; hop < HOPS; hop++) {
            line->measured = regulator_plus(line->measured, REAL(1) / HOPS, line->parts[hop]);
        }
    }
}

/* Measure the load over the last block, follow it, and set the pace of the next hop. */
static void regulator_end_hop(const regulator_shape *shape, regulator_track *track)
{
    regulator_real stretch;
    track->turn = (track->turn + 1) % HOPS;
    track->phase = regulator_fraction(track->phase + REAL(shape->cycles % HOPS) / HOPS);
    regulator_measure(shape, track);
    track->amplitude += track->change;
    track->change = 0;
    track->level += track->slope + REAL(0.5) * track->curve - track->stretch[0];
    track->slope += track->curve;
    track->rest = regulator_count_down(track->rest);

    if (regulator_is_fit(shape, track)) {
        regulator_follow(shape, track);
    }
    if (track->slope > DETUNING || track->slope < -DETUNING || track->doubts > PATIENCE) {
        regulator_let_go(track, 1);
        track->slope = 0;
    }

    stretch = track->slope;
    if (track->points > 0) {
        const regulator_real late =
            track->level + (LEAD - 1) * track->slope + REAL(0.5) * LEAD * LEAD * track->curve;
        stretch += regulator_clip(late, -STEERING, STEERING);
    } else {
        track->level = 0;
    }
    track->start =
        regulator_min((track->position - 1) * (1 + track->stretch[0]) / (1 + stretch), 1);
    track->position = track->start;
    track->age = 0;
    for (int hop = WINDOW - 1; hop > 0; hop--) {
        track->stretch[hop] = track->stretch[hop - 1];
    }
    track->stretch[0] = stretch;
}

/* The tone's feedforward now. Adds to *expected the error that its lock lines should leave. */
static regulator_real regulator_synthesise(const regulator_shape *shape, regulator_track *track,
                                           regulator_real *expected)
{
    const regulator_lock *locks = regulator_locks + shape->first_lock;
    const regulator_complex *forces = regulator_forces + shape->first_force;
    const regulator_complex base =
        regulator_phasor(track->phase + track->position * REAL(shape->cycles) / HOPS);
    const regulator_real amplitude = track->amplitude + track->position * track->change;
    /* A ramp that lasts a whole block has no mean, so it does not kick an integrating plant. */
    const regulator_real glide =
        track->engaged ? 1 / (HOPS * shape->hop) : -1 / (FADE * regulator_period(shape));
    regulator_complex phasor = regulator_pair(1, 0);
    regulator_real gain, force = 0, load = 0, removed = 0;
    track->blend = regulator_clip(track->blend + glide, 0, 1);
    track->reach = regulator_min(track->reach + GROWTH / shape->hop, shape->ceiling);
    gain = track->blend * regulator_min(amplitude, track->reach);

    for (int index = 0, i = 0; index < shape->count; index++) {
        phasor = regulator_times(phasor, base);
        force += regulator_times(forces[index], phasor).re;
        if (i < shape->lines && locks[i].harmonic == index + 1) {
            track->lines[i].phasor = phasor;
            load += regulator_times(locks[i].load, phasor).re;
            removed += regulator_times(locks[i].removed, phasor).re;
            i++;
        }
    }
    track->load = amplitude * load;
    track->removed = gain * removed;
    *expected += track->load - track->removed;
    return gain * force;
}

/* Add the sample to the hop's sums, and stop a tone that adds error instead of removing it. */
static void regulator_take_sample(const regulator_playback *playback, const regulator_shape *shape,
                                  regulator_track *track)
{
    const regulator_real share = 1 / (shape->hop * (1 + track->stretch[0]));
    const regulator_real innovation = playback->innovation;
    const regulator_real rising = 2 * innovation * share * track->position;
    const regulator_real falling = 2 * innovation * share - rising;
    for (int i = 0; i < shape->lines; i++) {
        regulator_line *line = &track->lines[i];
        const regulator_complex back = regulator_pair(line->phasor.re, -line->phasor.im);
        line->falling = regulator_plus(line->falling, falling, back);
        line->rising = regulator_plus(line->rising, rising, back);
    }
    track->squares += innovation * innovation * share;
    track->missing += playback->gap > BRIDGED ? share : 0;
    track->clipped += playback->clipped ? share : 0;

    if (track->engaged && playback->gap == 0) {
        const regulator_real without = innovation + track->load;
        const regulator_real present = without - track->removed;
        const regulator_real usual = REAL(0.5) * track->amplitude * track->amplitude * shape->power;
        const regulator_real added =
            (present * present - without * without) / (usual + without * without + TINY);
        track->harm = regulator_max(track->harm + added, 0);
        if (track->harm > HARM * regulator_period(shape)) {
            regulator_let_go(track, 1);
        }
    }
}

/* Follow the error's mean and, while no tone acts, the power that the feedback leaves. */
static void regulator_close_totals(regulator_playback *playback)
{
    const int oldest = (playback->tracks[0].turn + 1) % HOPS;
    regulator_real mean = 0, squares = 0, blend = 0;
    for (int hop = 0; hop < HOPS; hop++) {
        mean += playback->sums[hop];
        squares += playback->squares[hop];
    }
    for (int index = 0; index < TONES; index++) {
        blend += playback->tracks[index].blend;
    }
    playback->offset += OFFSET_GAIN * (mean - playback->offset);
    if (blend <= 0) {
        playback->alone = squares;
    }
    playback->sums[oldest] = playback->squares[oldest] = 0;
}

/* Stop every tone once the error has been worse than it was without them. Trusts no model. */
static void regulator_guard(regulator_playback *playback, regulator_real error, int acting)
{
    const regulator_shape *shape = &regulator_shapes[0];
    const regulator_track *track = &playback->tracks[0];
    const regulator_real share = 1 / (HOPS * shape->hop * (1 + track->stretch[0]));
    playback->sums[track->turn] += (playback->innovation + playback->offset) * share;
    playback->squares[track->turn] += error * error * share;
    if (!acting) {
        playback->excess = 0;
    } else if (playback->gap == 0) {
        const regulator_real loudness =
            regulator_min(error * error / (playback->alone + TINY), LOUDEST);
        playback->excess = regulator_max(
            playback->excess + (loudness - TOLERATED) * share * REAL(shape->cycles), 0);
        if (playback->excess > EXCESS) {
            playback->excess = 0;
            for (int index = 0; index < TONES; index++) {
                if (playback->tracks[index].engaged) {
                    regulator_let_go(&playback->tracks[index], 1);
                }
            }
        }
    }
}

/* The feedforward for this sample. The error counts only if it is valid. */
static regulator_real regulator_play(regulator_playback *playback, regulator_real error, int valid)
{
    regulator_real feedforward = 0, expected = 0;
    int acting = 0;
    if (TONES == 0) {
        return 0;
    }
    for (int index = 0; index < TONES; index++) {
        const regulator_shape *shape = &regulator_shapes[index];
        regulator_track *track = &playback->tracks[index];
        track->age += 1; /* Counting whole samples keeps the phase exact over a long period. */
        track->position = track->start + track->age / (shape->hop * (1 + track->stretch[0]));
        if (track->position >= 1) {
            if (index == 0) {
                regulator_close_totals(playback);
            }
            regulator_end_hop(shape, track);
        }
        feedforward += regulator_synthesise(shape, track, &expected);
        acting |= track->blend > 0;
    }

    if (valid) {
        error = regulator_clip(error * SCALE, -LOUDEST_ERROR, LOUDEST_ERROR) - playback->offset;
        playback->gap = 0;
        playback->innovation = error - expected;
    } else {
        playback->gap = regulator_count_up(playback->gap, BRIDGED + 1);
    }
    if (playback->gap > BRIDGED) {
        playback->innovation = 0;
    }
    regulator_guard(playback, playback->innovation + expected, acting);
    for (int index = 0; index < TONES; index++) {
        regulator_take_sample(playback, &regulator_shapes[index], &playback->tracks[index]);
    }
    return feedforward;
}
