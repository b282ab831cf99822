/* A mock cluster and a blocking handle on it, made anew for each test. */
#ifndef TESTS_LIBRARY_FIXTURE_H
#define TESTS_LIBRARY_FIXTURE_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "client/lib/ringkv.h"
#include "tests/library/mock.h"

#define FIXTURE_TEST(test) cmocka_unit_test_setup_teardown(test, fixture_start, fixture_stop)
#define REQUEST_OPTIONS(...)                                                                       \
    (&(struct ringkv_request_options){.size = sizeof(struct ringkv_request_options), __VA_ARGS__})
#define assert_contains(text, part) fixture_check_contains(text, part, __FILE__, __LINE__)

enum {
    /* Long enough that no test meets it by accident, however loaded the machine. */
    FIXTURE_TIMEOUT_MS = 30000
};

struct fixture {
    struct mock *mock;
    struct ringkv *kv; /* seeded with node 0, and has not sent a request yet */
};

int fixture_start(void **state);
int fixture_stop(void **state);

/* Replaces the handle. NULL servers means node 0; the size and a timeout are filled in. */
enum ringkv_status fixture_open(struct fixture *fixture, const char *servers,
                                struct ringkv_options options);
/* Reads until each of the first so many nodes has served, and then clears the log. */
void fixture_meet(struct fixture *fixture, int nodes);

enum ringkv_status fixture_put(struct fixture *fixture, const char *key, const char *value);
void fixture_expect(struct fixture *fixture, const char *key, const char *value);
uint64_t fixture_now_ms(void);
void fixture_check_contains(const char *text, const char *part, const char *file, int line);

/* A context for fixture_note, which is a ringkv_callback. */
struct noted {
    int calls;
    enum ringkv_status status;
    char value[MOCK_TEXT_SIZE];
};

void fixture_note(void *context, const struct ringkv_result *result);

#endif
