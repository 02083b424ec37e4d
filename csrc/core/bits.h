/* The position of the lowest set bit of a word that is not 0, as one instruction. */

#include <stdint.h>

#if defined(_MSC_VER)
#include <intrin.h>
static inline int lowest_bit(uint64_t word) {
    unsigned long position;
    _BitScanForward64(&position, word);
    return (int) position;
}
#else
static inline int lowest_bit(uint64_t word) { return __builtin_ctzll(word); }
#endif
