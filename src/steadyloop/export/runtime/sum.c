/* Add to a sum. In single precision, carry over what rounding has lost, or small steps vanish. */
static regulator_real regulator_accumulate(regulator_real sum, regulator_real term,
                                           regulator_real *carry)
{
    regulator_real total;
    term += *carry;
    total = sum + term;
    *carry = SINGLE && regulator_is_sane(total) ? term - (total - sum) : 0;
    return total;
}
