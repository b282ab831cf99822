#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "node/core/admin/usage.h"

enum {
    SECOND_US = 1000000,
    RATE = 100000,
};

static json_int_t integer_in(const json_t *object, const char *field)
{
    return json_integer_value(json_object_get(object, field));
}

/* Every tenth request is for "hot", in strict rhythm, and no other key comes twice. */
static void run_load(struct usage *usage, uint64_t seconds)
{
    for (uint64_t i = 0; i < seconds * RATE; i++) {
        const char *key = i % 10 == 0 ? "hot" : "cold";
        usage_set_time(usage, i * (SECOND_US / RATE));
        hot_keys_note(&usage->hot_keys, i % 10 == 0 ? 0 : i, bytes_of_text(key));
        usage_count(usage, MESSAGE_GET, i % 4 == 0 ? RINGKV_BUSY : RINGKV_NOT_FOUND, usage->now_us);
    }
}

static void test_a_hot_key_stands_out_of_a_small_sample(void **state)
{
    (void)state;
    struct usage usage = {0};
    run_load(&usage, 8);
    json_t *keys = usage_describe_hot_keys(&usage);
    assert_int_equal(json_array_size(keys), 1);
    assert_string_equal(json_string_value(json_object_get(json_array_get(keys, 0), "key")), "hot");
    assert_in_range(integer_in(json_array_get(keys, 0), "rate"), 7500, 12500);
    assert_in_range(usage.hot_keys.samples, 4000, 20000);
    json_decref(keys);
}

static void test_rates_follow_the_load_and_fade(void **state)
{
    (void)state;
    struct usage usage = {0};
    run_load(&usage, 8);
    json_t *busy = usage_describe_rates(&usage);
    usage_set_time(&usage, UINT64_C(100) * SECOND_US);
    json_t *quiet = usage_describe_rates(&usage);
    json_t *keys = usage_describe_hot_keys(&usage);
    assert_in_range(integer_in(busy, "get"), 99000, 101000);
    assert_in_range(integer_in(busy, "failed"), 24500, 25500);
    assert_int_equal(integer_in(quiet, "get"), 0);
    assert_int_equal(json_array_size(keys), 0);
    json_decref(busy);
    json_decref(quiet);
    json_decref(keys);
}

static void test_a_bucket_includes_its_bound(void **state)
{
    (void)state;
    const struct {
        uint64_t latency_us;
        size_t bucket;
    } cases[] = {{0, 0}, {32, 0}, {33, 1}, {64, 1}, {65, 2}, {32 << 18, 18}, {UINT32_MAX, 19}};
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct usage usage = {0};
        usage_set_time(&usage, cases[i].latency_us);
        usage_count(&usage, MESSAGE_PUT, RINGKV_OK, 0);
        assert_int_equal(usage.requests[CORE_PUT].by_latency[cases[i].bucket], 1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_hot_key_stands_out_of_a_small_sample),
        cmocka_unit_test(test_rates_follow_the_load_and_fade),
        cmocka_unit_test(test_a_bucket_includes_its_bound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
