/* Follows the population's glue for firmware. It does random things to a running loop, saves it now
 * and then, and counts the blocks that are refused. At one sample it may load its own block. */
static regulator_state spare;
static unsigned char block[regulator_BLOCK_BYTES];
static uint32_t seed;
static int sample, moment, learns, erratic;
static regulator_settings first;
int saves, refusals;

static uint32_t below(uint32_t count) {
    seed = seed * 1664525u + 1013904223u;
    return (seed >> 8) % count;
}

void plan(regulator_state *law, int number, int reload_at, int learn) {
    seed = (uint32_t)number * 2654435761u, sample = 0, moment = reload_at, learns = learn;
    erratic = 0;
    regulator_get_settings(law, &first);
    first.learn = learn;
    regulator_set_settings(law, &first);
}

static void meddle(regulator_state *law, double *slots) {
    regulator_settings settings;
    regulator_get_settings(law, &settings);
    switch (below(9)) {
    case 0: regulator_freeze(law); break;
    case 1: case 2: regulator_resume(law); break;
    case 3: ERROR *= 1000; break;
    case 4: SECONDS *= 1 + below(200); break;
    case 5: regulator_start_cycle(law, 0); break;
    case 6: settings.angle_offset[0] = (float)below(7); break;
    case 7: erratic = 1000; break;
    default: settings.high = first.high * (below(2) ? 1.0f : 0.5f);
    }
    regulator_set_settings(law, &settings);
}

double meddled(regulator_state *law, double *slots) {
    if (below(4000) == 0) meddle(law, slots);
    if (erratic > 0) { /* The timer is misread, so that a shaft seems to turn absurdly fast. */
        erratic--;
        SECONDS /= 1 + below(1000);
    }
    if (below(500) == 0 && learns && moment < 0) {
        const size_t size = regulator_save(law, block, sizeof block);
        spare = *law;
        saves++;
        refusals += !regulator_load(&spare, block, size);
    }
    if (sample++ == moment) {
        refusals += !regulator_load(law, block, regulator_save(law, block, sizeof block));
    }
    return control(law, slots);
}
