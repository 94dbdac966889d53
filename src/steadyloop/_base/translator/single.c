/* The functions of <math.h> that the law uses most, in single precision. A microcontroller's own
   take three times as long, 8 KB of flash and 1 KB of RAM. Each real_NAME replaces NAMEf,
   and a function here replaces one of the same name in runtime.c. */

static inline float real_floor(float x) {
    float whole;
    if (!(fabsf(x) < 8388608.0f)) return x;
    whole = (float)(int32_t)x;
    return whole > x ? whole - 1 : whole;
}

static inline float real_ceil(float x) { return -real_floor(-x); }

/* A half goes to the even number. */
static float real_rint(float x) {
    int32_t whole;
    float rest;
    if (!(fabsf(x) < 8388608.0f)) return x;
    whole = (int32_t)x;
    rest = fabsf(x - (float)whole);
    if (rest > 0.5f || (rest == 0.5f && whole % 2 != 0)) whole += x < 0 ? -1 : 1;
    return (float)whole;
}

/* The same as remainder(a, 1), except that a half keeps its sign, and 0 may lose it. */
static inline float real_centred(float a) {
    if (fabsf(a) <= 0.5f) return a;
    a -= fabsf(a) < 8388608.0f ? (float)(int32_t)a : a;
    return fabsf(a) > 0.5f ? a - copysignf(1, a) : a;
}

/* The error is that of rounding a. */
static float real_remainder(float a, float b) {
    const float times = a / b;
    return fabsf(times) <= 0.5f ? a : b * (times - real_rint(times));
}

/* For n from -126 to 127. */
static inline float real_two_to(int32_t n) {
    const uint32_t bits = (uint32_t)(n + 127) << 23;
    float power;
    memcpy(&power, &bits, sizeof power);
    return power;
}

/* Three factors span the whole range. */
static float real_ldexp(float x, int n) {
    int factor;
    for (factor = 0; factor < 3 && n != 0; factor++) {
        const int part = n < -126 ? -126 : n > 127 ? 127 : n;
        x *= real_two_to(part);
        n -= part;
    }
    return x;
}

/* Taylor's series, after taking out whole powers of 2. Their logarithm comes in two parts. */
static float real_exp(float x) {
    float n, sum;
    if (!(fabsf(x) < 104.0f)) return x < 0 ? 0 : x * (float)INFINITY;
    n = real_floor(x * 1.44269504f + 0.5f);
    x = x - n * 0.693359375f + n * 2.12194440e-4f;
    sum = 1.0f / 24 + x * (1.0f / 120 + x * (1.0f / 720 + x * (1.0f / 5040)));
    return real_ldexp(1 + x * (1 + x * (0.5f + x * (1.0f / 6 + x * sum))), (int)n);
}

/* The series of 2 atanh((m - 1) / (m + 1)), for a mantissa m within a factor sqrt(2) of 1. */
static float real_log(float x) {
    int32_t exponent = -127;
    uint32_t bits;
    float square;
    memcpy(&bits, &x, sizeof bits);
    if (bits - 0x00800000u >= 0x7F000000u) { /* No positive normal number. */
        if (!(x > 0 && x < 1)) return x == 0 ? -(float)INFINITY : x > 0 ? x : (float)NAN;
        x *= 8388608.0f;
        exponent -= 23;
        memcpy(&bits, &x, sizeof bits);
    }
    bits += 0x3F800000u - 0x3F3504F3u;
    exponent += (int32_t)(bits >> 23);
    bits = (bits & 0x007FFFFFu) + 0x3F3504F3u;
    memcpy(&x, &bits, sizeof x);
    x = (x - 1) / (x + 1);
    square = x * x;
    x *= 2 + square * (2.0f / 3 + square * (2.0f / 5 + square * (2.0f / 7)));
    return x + (float)exponent * 0.693147181f;
}

/* The relative error grows with the result's logarithm, to 1e-5 at the ends of the range. */
static float real_pow(float x, float y) {
    const bool whole = y == real_floor(y), odd = whole && 0.5f * y != real_floor(0.5f * y);
    float size;
    if (y == 0 || x == 1) return 1;
    size = real_exp(y * real_log(whole ? fabsf(x) : x));
    return odd ? copysignf(size, x) : size;
}

/* The cosine and the sine come from Taylor's series about the nearest quarter turn. Beyond a few
   thousand turns the error is that of rounding the angle. */
static $complex complex_rect(float size, float angle) {
    const float quarters = angle * 0.636619772f;
    const bool usable = fabsf(quarters) < 4194304.0f;
    const int32_t whole = usable ? (int32_t)(quarters + (quarters < 0 ? -0.5f : 0.5f)) : 0;
    const float x = usable ? angle - (float)whole * 1.5703125f - (float)whole * 4.83826795e-4f
                           : angle - angle;
    const float s = x * x;
    const float sine = x + x * s * (s * (s * (s * (1.0f / 362880) - 1.0f / 5040) + 1.0f / 120)
                                    - 1.0f / 6);
    const float cosine = 1 + s * (s * (s * (s * (1.0f / 40320) - 1.0f / 720) + 1.0f / 24) - 0.5f);
    $complex z;
    if (whole & 2) size = -size;
    z.re = size * (whole & 1 ? -sine : cosine);
    z.im = size * (whole & 1 ? cosine : sine);
    return z;
}

static inline float real_cos(float angle) { return complex_rect(1, angle).re; }

static inline float real_sin(float angle) { return complex_rect(1, angle).im; }

/* Taylor's series about 0 or an eighth of a turn, and symmetry. */
static float real_atan2(float y, float x) {
    const bool steep = fabsf(y) > fabsf(x);
    const float least = fabsf(steep ? x : y), most = fabsf(steep ? y : x);
    const float ratio = least == most ? (most > 0 ? 1.0f : 0.0f) : least / most;
    const bool wide = ratio > 0.414213562f;
    const float t = wide ? (ratio - 1) / (ratio + 1) : ratio, s = t * t;
    float angle = 1.0f / 9 - s * (1.0f / 11 - s * (1.0f / 13 - s * (1.0f / 15)));
    angle = t - t * s * (1.0f / 3 - s * (1.0f / 5 - s * (1.0f / 7 - s * angle)));
    if (wide) angle += 0.785398163f;
    if (steep) angle = 1.57079633f - angle;
    return copysignf(copysignf(1, x) < 0 ? 3.14159265f - angle : angle, y);
}
