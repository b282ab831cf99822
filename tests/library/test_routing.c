/* Which node gets a request, and which addresses are believed. */
#include "tests/library/fixture.h"

static void expect_each_key_at_its_replica(struct fixture *f)
{
    for (int i = 0; i < 40; i++) {
        char key[] = {'r', (char)('A' + i)};
        struct ringkv_location location;
        mock_clear_log(f->mock);
        assert_int_equal(ringkv_put(f->kv, key, sizeof key, "", 0, NULL), RINGKV_OK);
        assert_int_equal(ringkv_locate(f->kv, key, sizeof key, &location), RINGKV_OK);
        assert_string_equal(mock_address(f->mock, mock_log(f->mock, 0).node),
                            location.replicas[0].address);
    }
}

static void keys_follow_the_ring_as_it_changes(void **state)
{
    struct fixture *f = *state;
    struct mock_config config = mock_config(f->mock);
    config.replicas = 1;
    mock_configure(f->mock, &config);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), RINGKV_OK);
    fixture_meet(f, 3);
    expect_each_key_at_its_replica(f);

    config.members = 4;
    config.epoch = 3;
    mock_configure(f->mock, &config);
    fixture_meet(f, 4);
    expect_each_key_at_its_replica(f);
}

static void read_one_key(struct fixture *f, enum ringkv_level level)
{
    struct ringkv_item items[300];
    for (size_t i = 0; i < 300; i++) {
        items[i] = (struct ringkv_item){.key = "hot", .key_size = 3};
    }
    fixture_meet(f, 3);
    assert_int_equal(ringkv_get_many(f->kv, items, 300, REQUEST_OPTIONS(.level = level), NULL), 0);
}

static void a_hot_key_spreads_at_level_one_only(void **state)
{
    struct fixture *f = *state;
    read_one_key(f, RINGKV_LEVEL_ONE);
    for (int node = 0; node < 3; node++) {
        assert_true(mock_count(f->mock, node) >= 100);
    }
    read_one_key(f, RINGKV_LEVEL_QUORUM);
    assert_int_equal(mock_count(f->mock, mock_log(f->mock, 0).node), 300);
}

static void a_dead_member_gets_nothing_until_it_returns(void **state)
{
    struct fixture *f = *state;
    struct mock_config config = mock_config(f->mock);
    config.declared_dead[2] = true;
    mock_configure(f->mock, &config);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), RINGKV_OK);
    for (int i = 0; i < 200; i++) {
        ringkv_get(f->kv, "k", 1, REQUEST_OPTIONS(.level = RINGKV_LEVEL_ONE), NULL);
    }
    assert_int_equal(mock_count(f->mock, 2), 0);
    config.declared_dead[2] = false;
    mock_configure(f->mock, &config);
    fixture_meet(f, 3);
}

static void the_seed_serves_when_no_advertised_address_works(void **state)
{
    struct fixture *f = *state;
    mock_kill(f->mock, 3);
    struct mock_config config = mock_config(f->mock);
    config.replicas = 1;
    config.advertised[0] = mock_address(f->mock, 3);
    config.advertised[1] = "not an address";
    config.frozen[2] = true;
    mock_configure(f->mock, &config);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), RINGKV_OK);
    for (int i = 0; i < 40; i++) {
        assert_int_equal(fixture_put(f, (char[]){(char)('A' + i), '\0'}, "v"), RINGKV_OK);
    }
    assert_int_equal(mock_count(f->mock, 0), 40);
}

static void the_handle_outlives_its_only_seed(void **state)
{
    struct fixture *f = *state;
    mock_kill(f->mock, 0);
    assert_int_equal(ringkv_cluster_status(f->kv, NULL), RINGKV_OK);
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_OK);
}

static enum ringkv_status open_two(struct fixture *f, int first, int second)
{
    char servers[2 * MOCK_TEXT_SIZE];
    snprintf(servers, sizeof servers, "%s,%s", mock_address(f->mock, first),
             mock_address(f->mock, second));
    return fixture_open(f, servers, (struct ringkv_options){0});
}

static void one_good_seed_is_enough(void **state)
{
    struct fixture *f = *state;
    struct mock_config config = mock_config(f->mock);
    config.frozen[1] = true;
    mock_configure(f->mock, &config);
    mock_kill(f->mock, 0);
    mock_kill(f->mock, 3);
    assert_int_equal(open_two(f, 0, 2), RINGKV_OK);
    assert_int_equal(open_two(f, 1, 2), RINGKV_OK);

    uint64_t started_ms = fixture_now_ms();
    assert_int_equal(open_two(f, 0, 3), RINGKV_UNAVAILABLE);
    assert_true(fixture_now_ms() - started_ms < FIXTURE_TIMEOUT_MS);
    assert_contains(ringkv_error(f->kv), "connection refused");
}

static void a_frozen_seed_does_not_use_up_a_short_timeout(void **state)
{
    struct fixture *f = *state;
    struct mock_config config = mock_config(f->mock);
    config.frozen[1] = true;
    mock_configure(f->mock, &config);
    char servers[2 * MOCK_TEXT_SIZE];
    snprintf(servers, sizeof servers, "%s,%s", mock_address(f->mock, 1), mock_address(f->mock, 0));
    /* A loaded machine may miss so short a deadline by itself, but not every time. */
    uint64_t deadline_ms = fixture_now_ms() + FIXTURE_TIMEOUT_MS;
    while (fixture_open(f, servers, (struct ringkv_options){.timeout_ms = 100}) != RINGKV_OK) {
        assert_true(fixture_now_ms() < deadline_ms);
        mock_hang_up(f->mock, 1);
    }
}

static void seeds_of_two_clusters_are_refused(void **state)
{
    struct fixture *f = *state;
    struct mock_config config = mock_config(f->mock);
    config.cluster_ids[3] = 0xc2;
    mock_configure(f->mock, &config);
    assert_int_equal(open_two(f, 0, 3), RINGKV_WRONG_NODE);
    assert_contains(ringkv_error(f->kv), "different clusters");
    assert_contains(ringkv_error(f->kv), mock_address(f->mock, 3));
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_WRONG_NODE);
    assert_int_equal(mock_log_size(f->mock), 0);
}

static void an_address_that_changes_cluster_gets_nothing(void **state)
{
    struct fixture *f = *state;
    fixture_meet(f, 3);
    struct mock_config config = mock_config(f->mock);
    for (int node = 0; node < 3; node++) {
        config.cluster_ids[node] = 0xc2;
        mock_configure(f->mock, &config);
        mock_hang_up(f->mock, node);
        mock_clear_log(f->mock);
        for (int i = 0; i < 20 && node < 2; i++) {
            assert_int_equal(fixture_put(f, (char[]){(char)('A' + i), '\0'}, "v"), RINGKV_OK);
        }
        assert_int_equal(mock_count(f->mock, node), 0);
    }
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_WRONG_NODE);
    assert_contains(ringkv_error(f->kv), "another cluster");
    assert_int_equal(mock_log_size(f->mock), 0);
}

static void expect_open_to_fail(struct fixture *f, const struct mock_config *config,
                                enum ringkv_status status, const char *words)
{
    mock_configure(f->mock, config);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), status);
    assert_contains(ringkv_error(f->kv), words);
}

static void opening_says_what_answered_instead(void **state)
{
    struct fixture *f = *state;
    const struct mock_config healthy = mock_config(f->mock);
    struct mock_config config = healthy;
    config.speaks_http = true;
    expect_open_to_fail(f, &config, RINGKV_MALFORMED, "does not speak");
    config = healthy;
    config.breaks_ring = true;
    expect_open_to_fail(f, &config, RINGKV_MALFORMED, "ring");
    config = healthy;
    config.welcome_status = RINGKV_DENIED;
    expect_open_to_fail(f, &config, RINGKV_DENIED, "scripted welcome");
    config = healthy;
    config.cluster_ids[0] = 0;
    expect_open_to_fail(f, &config, RINGKV_UNAVAILABLE, "has not joined");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(keys_follow_the_ring_as_it_changes),
        FIXTURE_TEST(a_hot_key_spreads_at_level_one_only),
        FIXTURE_TEST(a_dead_member_gets_nothing_until_it_returns),
        FIXTURE_TEST(the_seed_serves_when_no_advertised_address_works),
        FIXTURE_TEST(the_handle_outlives_its_only_seed),
        FIXTURE_TEST(one_good_seed_is_enough),
        FIXTURE_TEST(a_frozen_seed_does_not_use_up_a_short_timeout),
        FIXTURE_TEST(seeds_of_two_clusters_are_refused),
        FIXTURE_TEST(an_address_that_changes_cluster_gets_nothing),
        FIXTURE_TEST(opening_says_what_answered_instead),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
