/* Python's arithmetic, where C's differs. The translator copies the paragraphs that are used.
   Where Python raises, these return some value and never trap. */

static inline $integer integer_of($real x) {
    return fabs$f(x) < $largest_integer ? ($integer)x : 0;
}

static inline $integer integer_abs($integer a) { return a < 0 ? -a : a; }

static inline $integer integer_min($integer a, $integer b) { return b < a ? b : a; }

static inline $integer integer_max($integer a, $integer b) { return b > a ? b : a; }

/* Rounds down, where C rounds towards zero. */
static inline $integer integer_floordiv($integer a, $integer b) {
    if (b == 0 || b == -1) return a * b;
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

/* Has the sign of b, where C's has that of a. */
static inline $integer integer_mod($integer a, $integer b) {
    $integer rest = b == 0 || b == -1 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline $integer integer_pow($integer a, $integer n) {
    $integer result = 1;
    for (; n > 0; n--) result *= a;
    return result;
}

static inline $integer integer_lshift($integer a, $integer n) {
    return n >= 0 && n < $bits ? ($integer)((uint${bits}_t)a << n) : 0;
}

static inline $integer integer_rshift($integer a, $integer n) {
    return a >> (n >= 0 && n < $bits ? n : $bits - 1);
}

/* Keeps a if either is NaN, as Python does and fmin does not. */
static inline $real real_min($real a, $real b) { return b < a ? b : a; }

/* Keeps a if either is NaN, as Python does and fmax does not. */
static inline $real real_max($real a, $real b) { return b > a ? b : a; }

/* Has the sign of b, where fmod has that of a. */
static inline $real real_mod($real a, $real b) {
    $real rest = fmod$f(a, b);
    if (rest == 0) return copysign$f(0, b);
    return (rest < 0) != (b < 0) ? rest + b : rest;
}

/* The same as remainder(a, 1), which is slow on a microcontroller. */
static inline $real real_centred($real a) {
    $real rest;
    if (fabs$f(a) <= 0.5$f) return a;
    rest = a - rint$f(a);
    return rest == 0 ? copysign$f(0, a) : rest;
}

static inline $real real_floordiv($real a, $real b) {
    $real rest = fmod$f(a, b), quotient = (a - rest) / b, whole;
    if (rest != 0 && (rest < 0) != (b < 0)) quotient -= 1;
    if (quotient == 0) return copysign$f(0, a / b);
    whole = floor$f(quotient);
    return quotient - whole > 0.5$f ? whole + 1 : whole;
}

static inline $complex complex_of($real re, $real im) {
    $complex z;
    z.re = re;
    z.im = im;
    return z;
}

static inline $complex complex_neg($complex a) { return complex_of(-a.re, -a.im); }

static inline $complex complex_conjugate($complex a) { return complex_of(a.re, -a.im); }

static inline $complex complex_add($complex a, $complex b) {
    return complex_of(a.re + b.re, a.im + b.im);
}

static inline $complex complex_sub($complex a, $complex b) {
    return complex_of(a.re - b.re, a.im - b.im);
}

/* Where products are fused, this order lets a phasor be turned on with fewest moves. */
static inline $complex complex_mult($complex a, $complex b) {
    const $real im_im = a.im * b.im, im_re = a.im * b.re, re_im = a.re * b.im;
    return complex_of(a.re * b.re - im_im, re_im + im_re);
}

static inline $complex complex_mult_real($complex a, $real b) {
    return complex_of(a.re * b, a.im * b);
}

static inline $complex complex_div_real($complex a, $real b) {
    return complex_of(a.re / b, a.im / b);
}

/* Smith's method, which squares nothing and so does not overflow early. */
static inline $complex complex_div($complex a, $complex b) {
    $real ratio;
    if (fabs$f(b.re) >= fabs$f(b.im)) {
        ratio = b.im / b.re;
        a = complex_of(a.re + a.im * ratio, a.im - a.re * ratio);
        return complex_div_real(a, b.re + b.im * ratio);
    }
    ratio = b.re / b.im;
    a = complex_of(a.re * ratio + a.im, a.im * ratio - a.re);
    return complex_div_real(a, b.re * ratio + b.im);
}

static inline $complex complex_pow($complex a, $integer n) {
    $complex result = complex_of(1, 0);
    $integer left;
    for (left = integer_abs(n); left > 0; left /= 2) {
        if (left % 2) result = complex_mult(result, a);
        a = complex_mult(a, a);
    }
    return n < 0 ? complex_div(complex_of(1, 0), result) : result;
}

static inline bool complex_equal($complex a, $complex b) { return a.re == b.re && a.im == b.im; }

static inline bool complex_isfinite($complex a) { return isfinite(a.re) && isfinite(a.im); }

/* Single precision is for microcontrollers, where hypot is slow and large. */
static inline $real complex_abs($complex a) {
    return sizeof a.re < 8 ? sqrt$f(a.re * a.re + a.im * a.im) : hypot$f(a.re, a.im);
}

static inline $real complex_phase($complex a) { return atan2$f(a.im, a.re); }

static inline $complex complex_rect($real size, $real angle) {
    return complex_of(size * cos$f(angle), size * sin$f(angle));
}

static inline $complex complex_exp($complex a) { return complex_rect(exp$f(a.re), a.im); }

/* Near the unit circle, log1p keeps the digits that log would lose. */
static inline $complex complex_log($complex a) {
    $real size = complex_abs(a);
    $real most = real_max(fabs$f(a.re), fabs$f(a.im)), least = real_min(fabs$f(a.re), fabs$f(a.im));
    if (size < 0.71$f || size > 1.73$f) return complex_of(log$f(size), complex_phase(a));
    return complex_of(log1p$f((most - 1) * (most + 1) + least * least) / 2, complex_phase(a));
}
