# The value of each expression modulo a prime. gibbscr/bugs/algebra/fingerprints.py says what that is for.

cdef enum:
    GREATEST_POWER = 64  # a higher one counts as a new unknown, which keeps the degree low
    SIGNIFICANT_BITS = 53  # every finite double is m * 2 ** e, for a whole m of so many bits


cdef inline int64_t modulo(int64_t x, int64_t divisor) noexcept:
    """The remainder that is not negative."""
    x %= divisor
    return x + divisor if x < 0 else x


cdef int64_t raised(int64_t base, int64_t exponent, int64_t prime) noexcept:
    """By repeated squaring. By Fermat's little theorem x ** (prime - 1) is 1, which gives negative powers too."""
    cdef int64_t result = 1
    exponent = modulo(exponent, prime - 1)
    while exponent:
        if exponent & 1:
            result = result * base % prime
        base = base * base % prime
        exponent >>= 1
    return result


cdef int64_t residue_of_number(double value, int64_t prime) noexcept:
    cdef int exponent
    cdef int64_t significand = <int64_t> ldexp(frexp(value, &exponent), SIGNIFICANT_BITS)
    exponent -= SIGNIFICANT_BITS
    cdef int64_t two_or_half = 2 if exponent > 0 else (prime + 1) // 2
    return modulo(significand, prime) * raised(two_or_half, abs(exponent), prime) % prime


def fill_residues(Table table, const int64_t[::1] nodes, int32_t[:, ::1] residues, const int64_t[::1] primes):
    """`residues` has a column for each prime. They lie below 2 ** 31, so that a product fits in 64 bits."""
    cdef Py_ssize_t i, column, node, first, second
    cdef int64_t a, b, prime, result
    cdef int op
    cdef double power
    for i in range(nodes.shape[0]):
        node = nodes[i]
        op = table.ops[node]
        for column in range(primes.shape[0]):
            prime, result = primes[column], -1
            if op == CONSTANT and isfinite(table.values[node]):
                result = residue_of_number(table.values[node], prime)
            elif MULTIPLY <= op <= POWER:
                first, second = table.all_arguments[table.starts[node]], table.all_arguments[table.starts[node] + 1]
                a, b, power = residues[first, column], residues[second, column], table.values[second]
                if op == ADD or op == SUBTRACT:
                    result = modulo(a + b if op == ADD else a - b, prime)
                elif op == MULTIPLY:
                    result = a * b % prime
                elif op == DIVIDE and b:
                    result = a * raised(b, -1, prime) % prime
                elif op == POWER and a and fabs(power) <= GREATEST_POWER and power == floor(power):
                    result = raised(a, <int64_t> power, prime)
            if result < 0:  # anything else counts as a new unknown
                result = <int64_t> (scrambled(primes.shape[0] * node + column) >> 1) % prime
            residues[node, column] = result
