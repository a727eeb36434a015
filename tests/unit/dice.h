/* The seeded generator of all property tests and simulations. */
#pragma once

#include <stdint.h>

static inline uint64_t draw_bits(uint64_t *state)
{
    uint64_t value = *state += 0x9e3779b97f4a7c15U;
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9U;
    value = (value ^ value >> 27) * 0x94d049bb133111ebU;
    return value ^ value >> 31;
}

/* From 0 to `bound` - 1. */
static inline uint32_t draw_below(uint64_t *state, uint32_t bound)
{
    return (uint32_t)(draw_bits(state) % bound);
}
