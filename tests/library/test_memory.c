/* Allocations: none for a request in the steady state, and any of the others may fail. The linker
 * sends the project's calls of malloc, calloc and realloc here. */
#include "tests/library/fixture.h"

/* For each thread, so that the mock's own allocations stay out of it. */
static _Thread_local size_t allocations;
static _Thread_local size_t failing_allocation; /* 0 for none */

static bool may_allocate(void)
{
    return ++allocations != failing_allocation;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *old, size_t size);

void *__wrap_malloc(size_t size)
{
    return may_allocate() ? __real_malloc(size) : NULL;
}

void *__wrap_calloc(size_t count, size_t size)
{
    return may_allocate() ? __real_calloc(count, size) : NULL;
}

void *__wrap_realloc(void *old, size_t size)
{
    return may_allocate() ? __real_realloc(old, size) : NULL;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void make_requests(struct fixture *f, int rounds)
{
    struct noted noted = {0};
    for (int i = 0; i < rounds; i++) {
        char key[] = {(char)('A' + i % 50), '\0'};
        assert_int_equal(ringkv_put_async(f->kv, key, 1, "value", 5, NULL, fixture_note, &noted),
                         0);
        assert_int_equal(ringkv_get_async(f->kv, key, 1, NULL, fixture_note, &noted), RINGKV_OK);
        fixture_expect(f, key, "value");
    }
    assert_int_equal(ringkv_wait(f->kv, 0), RINGKV_OK);
}

static void requests_allocate_nothing_in_the_steady_state(void **state)
{
    struct fixture *f = *state;
    fixture_meet(f, 3);
    make_requests(f, 100);
    allocations = 0;
    make_requests(f, 1000);
    /* A refresh of the ring may fall into this time, and may need a slot and a list. */
    assert_in_range(allocations, 0, 20);
}

static bool went_well(enum ringkv_status status)
{
    /* A connection that ran out of memory is a lost connection. */
    assert_true(status == RINGKV_OK || status == RINGKV_NO_MEMORY || status == RINGKV_UNAVAILABLE ||
                status == RINGKV_UNCERTAIN);
    return status == RINGKV_OK;
}

static void use_everything(struct fixture *f)
{
    struct noted noted = {0};
    struct ringkv_result result;
    struct ringkv_location location;
    struct ringkv_scan *scan;
    struct ringkv_key key;
    if (!went_well(fixture_open(f, NULL, (struct ringkv_options){0}))) {
        return;
    }
    bool started = went_well(ringkv_put_async(f->kv, "k", 1, "v", 1, NULL, fixture_note, &noted));
    if (went_well(ringkv_get(f->kv, "k", 1, NULL, &result))) {
        assert_string_equal(result.value, "v");
    }
    went_well(ringkv_locate(f->kv, "k", 1, &location));
    went_well(ringkv_cluster_status(f->kv, NULL));
    if (went_well(ringkv_scan_open(f->kv, NULL, 0, NULL, &scan))) {
        went_well(ringkv_scan_next(scan, &key));
        ringkv_scan_close(scan);
    }
    ringkv_wait(f->kv, 0);
    assert_int_equal(noted.calls, started);
}

static void any_allocation_may_fail(void **state)
{
    struct fixture *f = *state;
    fixture_put(f, "k", "v");
    size_t failing = 0;
    do {
        allocations = 0;
        failing_allocation = ++failing;
        use_everything(f);
        failing_allocation = 0;
    } while (allocations >= failing);
    assert_true(failing > 15);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(requests_allocate_nothing_in_the_steady_state),
        FIXTURE_TEST(any_allocation_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
