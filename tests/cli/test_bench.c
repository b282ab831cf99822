#include "client/cli/bench/histogram.h"
#include "client/cli/bench/workload.h"

#include <math.h>
#include <stdlib.h>

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void percentiles_are_within_one_percent_and_never_low(void **state)
{
    (void)state;
    const uint64_t steps[] = {1, 977, UINT64_MAX / 1000};
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        struct histogram histogram = {0};
        assert_int_equal(histogram_percentile(&histogram, 0.5), 0);
        for (uint64_t rank = 1; rank <= 1000; rank++) {
            histogram_add(&histogram, rank * steps[i]);
        }
        for (uint64_t rank = 125; rank < 1000; rank += 125) {
            uint64_t exact = rank * steps[i];
            assert_in_range(histogram_percentile(&histogram, (double)rank / 1000), exact,
                            exact + exact / 100);
        }
        assert_int_equal(histogram_percentile(&histogram, 1), 1000 * steps[i]);
    }
}

static void keys_follow_their_distribution(void **state)
{
    (void)state;
    enum {
        KEYS = 50,
        DRAWS = 200000
    };
    const double exponents[] = {0, 0.5, 0.99, 1, 2};
    for (size_t i = 0; i < sizeof exponents / sizeof *exponents; i++) {
        struct workload workload = {.keys = KEYS, .zipf_exponent = exponents[i], .random = i};
        double counts[KEYS] = {0};
        for (size_t draw = 0; draw < DRAWS; draw++) {
            uint64_t key = workload_draw_key(&workload);
            assert_in_range(key, 0, KEYS - 1);
            counts[key]++;
        }
        double total_weight = 0;
        for (int key = 0; key < KEYS; key++) {
            total_weight += pow(key + 1, -exponents[i]);
        }
        double chi_squared = 0;
        for (int key = 0; key < KEYS; key++) {
            double expected = DRAWS * pow(key + 1, -exponents[i]) / total_weight;
            chi_squared += pow(counts[key] - expected, 2) / expected;
        }
        assert_true(chi_squared < 85); /* the 99.9th percentile for 49 degrees of freedom */
    }
}

static void a_value_is_its_key_repeated(void **state)
{
    (void)state;
    struct workload workload = {.prefix = "k:"};
    uint8_t text[WORKLOAD_MAX_PREFIX + WORKLOAD_DIGITS];
    struct bytes key = workload_key(&workload, 42, text);
    uint8_t value[30];
    workload_fill_value(key, value, sizeof value);
    assert_memory_equal(value, "k:0000000042k:0000000042k:0000", sizeof value);
    for (size_t size = 1; size <= sizeof value; size++) {
        assert_true(workload_value_fits(key, (struct bytes){value, size}));
        value[size - 1] ^= 1;
        assert_false(workload_value_fits(key, (struct bytes){value, size}));
        value[size - 1] ^= 1;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(percentiles_are_within_one_percent_and_never_low),
        cmocka_unit_test(keys_follow_their_distribution),
        cmocka_unit_test(a_value_is_its_key_repeated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
