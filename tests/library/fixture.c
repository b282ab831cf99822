#include "tests/library/fixture.h"

#include <stdlib.h>
#include <uv.h>

int fixture_start(void **state)
{
    struct fixture *fixture = calloc(1, sizeof *fixture);
    *state = fixture;
    if (fixture == NULL) {
        return -1;
    }
    fixture->mock = mock_start();
    return fixture_open(fixture, NULL, (struct ringkv_options){0}) == RINGKV_OK ? 0 : -1;
}

int fixture_stop(void **state)
{
    struct fixture *fixture = *state;
    ringkv_close(fixture->kv);
    mock_stop(fixture->mock);
    free(fixture);
    return 0;
}

enum ringkv_status fixture_open(struct fixture *fixture, const char *servers,
                                struct ringkv_options options)
{
    ringkv_close(fixture->kv);
    options.size = sizeof options;
    options.timeout_ms = options.timeout_ms == 0 ? FIXTURE_TIMEOUT_MS : options.timeout_ms;
    return ringkv_open(servers == NULL ? mock_address(fixture->mock, 0) : servers, &options,
                       &fixture->kv);
}

void fixture_meet(struct fixture *fixture, int nodes)
{
    uint64_t deadline_ms = fixture_now_ms() + FIXTURE_TIMEOUT_MS;
    unsigned served = 0;
    for (unsigned i = 0; served != (1U << nodes) - 1; i++) {
        assert_true(fixture_now_ms() < deadline_ms);
        char key[] = {'m', (char)('A' + i % 50)};
        mock_clear_log(fixture->mock);
        assert_int_equal(ringkv_get(fixture->kv, key, sizeof key, NULL, NULL), RINGKV_NOT_FOUND);
        served |= (1U << mock_log(fixture->mock, 0).node) & ((1U << nodes) - 1);
    }
    mock_clear_log(fixture->mock);
}

enum ringkv_status fixture_put(struct fixture *fixture, const char *key, const char *value)
{
    return ringkv_put(fixture->kv, key, strlen(key), value, strlen(value), NULL);
}

void fixture_expect(struct fixture *fixture, const char *key, const char *value)
{
    struct ringkv_result result;
    assert_int_equal(ringkv_get(fixture->kv, key, strlen(key), NULL, &result), RINGKV_OK);
    assert_string_equal(result.value, value);
    assert_int_equal(result.value_size, strlen(value));
}

uint64_t fixture_now_ms(void)
{
    return uv_hrtime() / 1000000;
}

void fixture_check_contains(const char *text, const char *part, const char *file, int line)
{
    if (strstr(text, part) == NULL) {
        print_error("\"%s\" does not contain \"%s\"\n", text, part);
        _fail(file, line);
    }
}

void fixture_note(void *context, const struct ringkv_result *result)
{
    struct noted *noted = context;
    noted->calls++;
    noted->status = result->status;
    struct bytes value = {(const uint8_t *)result->value, result->value ? result->value_size : 0};
    bytes_to_text(value, noted->value, sizeof noted->value);
}
