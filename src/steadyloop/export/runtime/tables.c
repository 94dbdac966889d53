/* ---- What was learnt ---- */

/* A harmonic that is measured to follow the load. Errors are multiplied by SCALE. */
typedef struct {
    regulator_complex load;    /* The error that it causes with no feedforward. */
    regulator_complex removed; /* The error that its feedforward takes away. */
    int harmonic;
} regulator_lock;

/* One periodic load. A block is a whole number of its periods, and is cut into HOPS hops. */
typedef struct {
    regulator_real hop;       /* In samples, as trained. */
    regulator_real power;     /* Of the lock lines' load. */
    regulator_real sharpness; /* Their root mean square harmonic. */
    regulator_real ceiling;   /* The most that the feedforward may be scaled up. */
    int cycles;               /* Periods in a block. */
    int first_force, count;   /* Its harmonics in the table of forces, from the first up. */
    int first_lock, lines;    /* Its lines in the table of locks, in rising order. */
    int anchor;               /* The strongest of those. */
} regulator_shape;
