#include "client/cli/bench/workload.h"

#include <math.h>

/* SplitMix64. */
static uint64_t draw(struct workload *workload)
{
    uint64_t bits = workload->random += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
    return bits ^ bits >> 31;
}

/* The area under t^-exponent from 1 to x, and its inverse. */
static double area_to(double x, double exponent)
{
    double rise = 1 - exponent;
    return rise == 0 ? log(x) : expm1(rise * log(x)) / rise;
}

static double point_at(double area, double exponent)
{
    double rise = 1 - exponent;
    return exp(rise == 0 ? area : log1p(rise * area) / rise);
}

/* Rejection-inversion, which is exact and needs no table. Rank r owns the area from r - 1/2 to
 * r + 1/2, which is a little more than its weight r^-exponent because the curve is convex: a point
 * that falls in the surplus is drawn again. The first rank's area is cut to its weight. */
static uint64_t draw_zipf(struct workload *workload)
{
    double exponent = workload->zipf_exponent;
    double last = (double)workload->keys;
    double low = area_to(1.5, exponent) - 1;
    double high = area_to(last + 0.5, exponent);
    for (;;) {
        double area = low + (high - low) * (double)(draw(workload) >> 11) * 0x1p-53;
        double rank = fmin(fmax(round(point_at(area, exponent)), 1), last);
        if (area >= area_to(rank + 0.5, exponent) - pow(rank, -exponent)) {
            return (uint64_t)rank - 1;
        }
    }
}

uint64_t workload_draw_key(struct workload *workload)
{
    return workload->zipf_exponent > 0 ? draw_zipf(workload) : draw(workload) % workload->keys;
}

bool workload_draw_read(struct workload *workload)
{
    return draw(workload) % 100 < workload->read_percent;
}

size_t workload_draw_value_size(struct workload *workload)
{
    uint64_t choices = workload->max_value_bytes - workload->min_value_bytes + 1;
    return (size_t)(workload->min_value_bytes + draw(workload) % choices);
}

struct bytes workload_key(const struct workload *workload, uint64_t number,
                          uint8_t out[static WORKLOAD_MAX_PREFIX + WORKLOAD_DIGITS])
{
    struct bytes prefix = bytes_of_text(workload->prefix);
    memcpy(out, prefix.data, prefix.size);
    for (size_t i = WORKLOAD_DIGITS; i-- > 0; number /= 10) {
        out[prefix.size + i] = (uint8_t)('0' + number % 10);
    }
    return (struct bytes){out, prefix.size + WORKLOAD_DIGITS};
}

void workload_fill_value(struct bytes key, uint8_t *value, size_t size)
{
    size_t filled = key.size < size ? key.size : size;
    memcpy(value, key.data, filled);
    for (; filled < size; filled *= 2) {
        memcpy(value + filled, value, filled < size - filled ? filled : size - filled);
    }
}

bool workload_value_fits(struct bytes key, struct bytes value)
{
    if (value.size <= key.size) {
        return bytes_equal(value, (struct bytes){key.data, value.size});
    }
    return memcmp(value.data, key.data, key.size) == 0 &&
           memcmp(value.data, value.data + key.size, value.size - key.size) == 0;
}
