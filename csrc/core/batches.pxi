# Queues that gather exps and logs, so that they are computed several at a time.


cdef extern from "vector.h" nogil:
    double sum_of_parts(const double* parts)
    double sum_of(ptrdiff_t size, const double* values)
    double dot_product(ptrdiff_t size, const double* a, const double* b)
    void exponentiate(ptrdiff_t size, double* values)
    void take_logs(ptrdiff_t size, double* values)
    void take_expits(ptrdiff_t size, double* values)
    void split_logits(int fours, const double* eta, double* greater, double* lesser, double* log_greater)
    void weigh_logs(int fours, const double* counts, double* values)


cdef enum:
    BATCH = 64


cdef struct Pending:  # chances whose eta is set, and whose other fields are stale until `settle`
    int size
    Chance* chances[BATCH]
    double eta[BATCH]


cdef void settle(Pending* pending) noexcept nogil:
    cdef double[BATCH] greater, lesser, log_greater
    cdef int i, size = pending.size
    pending.size = 0
    if size == 1:
        set_logit(pending.chances[0], pending.eta[0])
        return
    for i in range(size, (size + 3) & ~3):
        pending.eta[i] = 0
    split_logits((size + 3) >> 2, pending.eta, greater, lesser, log_greater)
    for i in range(size):
        fill_chance(pending.chances[i], pending.eta[i], greater[i], lesser[i], log_greater[i])


cdef inline void request(Pending* pending, Chance* chance, double eta, const Cell* cell) noexcept nogil:
    """Set `chance` to what this cell would be at eta."""
    if not cell.plain:
        set_chance(chance, eta, cell)
        return
    pending.chances[pending.size], pending.eta[pending.size] = chance, eta
    pending.size += 1
    if pending.size == BATCH:
        settle(pending)


cdef struct LogSum:  # sum + the queued counts times the logs of their chances
    double sum
    int size
    double counts[BATCH]
    double chances[BATCH]


cdef inline void start_log(LogSum* total, double value) noexcept nogil:
    total.sum, total.size = value, 0


cdef void flush_log(LogSum* total) noexcept nogil:
    cdef int i, fours = (total.size + 3) >> 2
    cdef double* terms = total.chances
    for i in range(total.size, 4 * fours):
        total.counts[i], terms[i] = 0, 1
    weigh_logs(fours, total.counts, terms)
    for i in range(fours):
        total.sum += (terms[4 * i] + terms[4 * i + 1]) + (terms[4 * i + 2] + terms[4 * i + 3])
    total.size = 0


cdef inline void add_log(LogSum* total, double count, double chance) noexcept nogil:
    """Add count * log(chance). A count of 0 is written and then overwritten, which is cheaper than a branch."""
    total.counts[total.size], total.chances[total.size] = count, chance
    total.size += count != 0
    if total.size == BATCH:
        flush_log(total)


cdef inline double finish_log(LogSum* total) noexcept nogil:
    flush_log(total)
    return total.sum
