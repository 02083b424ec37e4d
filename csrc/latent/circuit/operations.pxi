# The value and the derivatives of each operation of a circuit.

from libc.math cimport acos, asin, atan, cos, expm1, floor, fmax, isnan, pow, sin, tanh
from libc.math cimport round as round_away
from numpy.random.c_distributions cimport random_poisson


cpdef enum Operation:  # gibbscr.program.circuit.Op, as constants that C can switch on; a test compares the two
    OP_CONSTANT, OP_THETA, OP_P, OP_Q, OP_MARK, OP_TOTAL, OP_STATE, OP_MIX, OP_DOT
    OP_MULTIPLY, OP_ADD, OP_SUBTRACT, OP_DIVIDE, OP_POWER, OP_MINIMUM, OP_MAXIMUM, OP_XLOGY
    OP_LESS, OP_LESS_EQUAL, OP_EQUAL, OP_GAMMA_CDF, OP_LOG_GAMMA_CDF, OP_LOG_GAMMA_TAIL
    OP_EXP = 30
    OP_EXPM1, OP_LOG, OP_LOG1P, OP_SQRT, OP_ABS, OP_EXPIT, OP_SOFTPLUS, OP_NORMAL_CDF, OP_NORMAL_QUANTILE, OP_LGAMMA
    OP_SIN, OP_COS, OP_TAN, OP_ARCSIN, OP_ARCCOS, OP_ARCTAN, OP_TANH, OP_FLOOR, OP_ROUND, OP_WALL, OP_LOG_NORMAL_CDF
    OP_SELECT = 60
    OP_BETA_CDF, OP_LOG_BETA_CDF
    OP_RANDOM_UNIFORM = 70
    OP_RANDOM_NORMAL, OP_RANDOM_GAMMA, OP_RANDOM_POISSON, OP_RANDOM_BINOMIAL, OP_RANDOM_RESULT
    OP_COUNT_CHAIN, OP_RANDOM_COUNT_CHAIN
    OP_TABLE = 80
    OP_LOOK_UP, OP_DETECTIONS


cdef double LARGEST_COUNT = 2.0**53  # beyond this doubles skip whole numbers


cdef inline double expit(double x) noexcept nogil:
    return 1 / (1 + exp(-x))


cdef inline double operate(int op, double x, double y, double z) noexcept nogil:
    """Any operation of up to three arguments that is not random."""
    if op == OP_MULTIPLY:
        return x * y
    elif op == OP_ADD:
        return x + y
    elif op == OP_SUBTRACT:
        return x - y
    elif op == OP_DIVIDE:
        return x / y
    elif op == OP_POWER:
        return pow(x, y)
    elif op == OP_MINIMUM:
        return x if x < y or isnan(x) else y
    elif op == OP_MAXIMUM:
        return x if x > y or isnan(x) else y
    elif op == OP_XLOGY:
        return x * log(y) if x != 0 or isnan(y) else 0
    elif op == OP_LESS:
        return 1 if x < y else 0 if x >= y else NAN
    elif op == OP_LESS_EQUAL:
        return 1 if x <= y else 0 if x > y else NAN
    elif op == OP_EQUAL:
        return 1 if x == y else 0 if x < y or x > y else NAN
    elif op == OP_GAMMA_CDF:
        return exp(log_gamma_tail(x, log(y), False))
    elif op == OP_LOG_GAMMA_CDF or op == OP_LOG_GAMMA_TAIL:
        return log_gamma_tail(x, y, op == OP_LOG_GAMMA_TAIL)
    elif op == OP_LOG_NORMAL_CDF:
        return log_normal_cdf(x)
    elif op == OP_EXP:
        return exp(x)
    elif op == OP_EXPM1:
        return expm1(x)
    elif op == OP_LOG:
        return log(x)
    elif op == OP_LOG1P:
        return log1p(x)
    elif op == OP_SQRT:
        return sqrt(x)
    elif op == OP_ABS:
        return fabs(x)
    elif op == OP_EXPIT:
        return expit(x)
    elif op == OP_SOFTPLUS:
        return softplus_of(x)
    elif op == OP_NORMAL_CDF:
        return 0.5 * erfc(-x * M_SQRT1_2)
    elif op == OP_NORMAL_QUANTILE:
        return normal_quantile(x)
    elif op == OP_LGAMMA:
        return log_gamma_function(x)
    elif op == OP_SIN:
        return sin(x)
    elif op == OP_COS:
        return cos(x)
    elif op == OP_TAN:
        return tan(x)
    elif op == OP_ARCSIN:
        return asin(x)
    elif op == OP_ARCCOS:
        return acos(x)
    elif op == OP_ARCTAN:
        return atan(x)
    elif op == OP_TANH:
        return tanh(x)
    elif op == OP_FLOOR:
        return floor(x)
    elif op == OP_ROUND:
        return round_away(x)
    elif op == OP_WALL:
        return 1 if x >= 0 else 0 if x < 0 else NAN
    elif op == OP_SELECT:
        return x if isnan(x) else y if x != 0 else z
    elif op == OP_BETA_CDF:
        return exp(log_beta_cdf(x, y, log(z) - log1p(-z)))
    elif op == OP_LOG_BETA_CDF:
        return log_beta_cdf(x, y, z)
    return NAN


cdef double derivative(int op, int k, double x, double y, double z, double value) noexcept nogil:
    """That of an operation in its argument k. `value` is the operation's."""
    if op == OP_MULTIPLY:
        return x if k else y
    elif op == OP_ADD:
        return 1
    elif op == OP_SUBTRACT:
        return -1 if k else 1
    elif op == OP_DIVIDE:
        return (-value if k else 1) / y
    elif op == OP_POWER:
        if k:
            return value * log(x) if x > 0 else 0
        return y * value / x if x else y == 1
    elif op == OP_MINIMUM:
        return (x < y) != k
    elif op == OP_MAXIMUM:
        return (x > y) != k
    elif op == OP_XLOGY:
        return (x / y if k else log(y)) if y > 0 else 0
    elif op == OP_GAMMA_CDF:
        return value * log_gamma_tail_slope(x, log(y), False, k) / (y if k else 1) if y > 0 else 0
    elif op == OP_LOG_GAMMA_CDF or op == OP_LOG_GAMMA_TAIL:
        return log_gamma_tail_slope(x, y, op == OP_LOG_GAMMA_TAIL, k)
    elif op == OP_LOG_NORMAL_CDF:
        return log_normal_cdf_slope(x, value)
    elif op == OP_EXP:
        return value
    elif op == OP_EXPM1:
        return value + 1
    elif op == OP_LOG:
        return 1 / x
    elif op == OP_LOG1P:
        return 1 / (1 + x)
    elif op == OP_SQRT:
        return 0.5 / value if value else 0
    elif op == OP_ABS:
        return (x > 0) - (x < 0)
    elif op == OP_EXPIT:
        return value * (1 - value)
    elif op == OP_SOFTPLUS:
        return expit(x)
    elif op == OP_NORMAL_CDF:
        return normal_density(x)
    elif op == OP_NORMAL_QUANTILE:
        return 1 / normal_density(value)
    elif op == OP_LGAMMA:
        return digamma(x)
    elif op == OP_SIN:
        return cos(x)
    elif op == OP_COS:
        return -sin(x)
    elif op == OP_TAN:
        return 1 + value * value
    elif op == OP_ARCSIN:
        return 1 / sqrt(1 - x * x)
    elif op == OP_ARCCOS:
        return -1 / sqrt(1 - x * x)
    elif op == OP_ARCTAN:
        return 1 / (1 + x * x)
    elif op == OP_TANH:
        return 1 - value * value
    elif op == OP_SELECT:
        return k == (1 if x != 0 else 2)
    elif op == OP_BETA_CDF:
        if not 0 < z < 1:
            return 0
        return value * log_beta_cdf_slope(x, y, log(z) - log1p(-z), k) / (z * (1 - z) if k == 2 else 1)
    elif op == OP_LOG_BETA_CDF:
        return log_beta_cdf_slope(x, y, z, k)
    return 0


cdef double CHANCE_ROUNDING = 1e-9  # by which a computed probability may lie outside 0 to 1


cdef double draw_variate(bitgen_t* rng, int op, double y, double z) noexcept nogil:
    """NaN where the arguments are impossible."""
    if op == OP_RANDOM_UNIFORM:
        return uniform(rng)
    if op == OP_RANDOM_RESULT:
        return NAN
    if op == OP_RANDOM_NORMAL:
        return normal(rng)
    if not 0 <= y < LARGEST_COUNT:
        return NAN
    if op == OP_RANDOM_GAMMA:
        return random_standard_gamma(rng, y)
    if op == OP_RANDOM_POISSON:
        return random_poisson(rng, y)
    if not (-CHANCE_ROUNDING <= z <= 1 + CHANCE_ROUNDING and y == floor(y)):
        return NAN
    z = fmin(fmax(z, 0), 1)
    return binomial(rng, <int64_t> y, z, 1 - z)
