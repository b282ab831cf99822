/* One handle on a live cluster, for tests/e2e/test_library.py. It takes a command a line from
 * standard input, and answers each with one line:
 *
 *     put KEY VALUE TTL_MS | get KEY     the status's number, and the value or the error
 *     load COUNT                         puts key0, key1, ... in one batch; answers as put does
 *     scan COUNT                         the next keys of one long scan; fewer only at its end
 *     churn [reads]                      reads and writes until the next line; then figures as JSON
 */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <uv.h>

#include <ringkv.h>

enum {
    CHURN_KEYS = 200,
    TEXT_SIZE = 24,
};

struct churn {
    long reads, failed_reads, wrong_reads, writes, uncertain_writes, failed_writes;
    uint64_t slowest_read_ms;
};

struct churned_key {
    struct churn *churn;
    char name[TEXT_SIZE];
    long written;      /* the last number that was sent; each write sends the next */
    long acknowledged; /* the last that ended RINGKV_OK */
    long uncertain;    /* the last that ended RINGKV_UNCERTAIN, and so may land at any time */
    uint64_t asked_at_ms;
};

static void answer(struct ringkv *kv, enum ringkv_status status, const char *value)
{
    printf("%d %s\n", status, status == RINGKV_OK ? value : ringkv_error(kv));
}

static void load(struct ringkv *kv, size_t count)
{
    char(*names)[TEXT_SIZE] = calloc(count, sizeof *names);
    struct ringkv_item *items = calloc(count, sizeof *items);
    if (names == NULL || items == NULL) {
        abort();
    }
    for (size_t i = 0; i < count; i++) {
        size_t size = (size_t)snprintf(names[i], TEXT_SIZE, "key%zu", i);
        items[i] = (struct ringkv_item){names[i], size, .value = names[i], .value_size = size};
    }
    answer(kv, ringkv_put_many(kv, items, count, NULL, NULL), "");
    free(items);
    free(names);
}

static void scan_on(struct ringkv *kv, struct ringkv_scan *scan, size_t count)
{
    struct ringkv_key key;
    enum ringkv_status status = RINGKV_OK;
    while (count-- > 0 && (status = ringkv_scan_next(scan, &key)) == RINGKV_OK) {
        printf("%s ", key.data);
    }
    puts(status == RINGKV_OK || status == RINGKV_NOT_FOUND ? "" : ringkv_error(kv));
}

static void on_written(void *context, const struct ringkv_result *result)
{
    struct churned_key *key = context;
    key->churn->writes++;
    if (result->status == RINGKV_OK) {
        key->acknowledged = key->written;
    } else if (result->status == RINGKV_UNCERTAIN) {
        key->uncertain = key->written;
        key->churn->uncertain_writes++;
    } else {
        key->churn->failed_writes++;
        fprintf(stderr, "put %s: %s\n", key->name, result->error);
    }
}

static void on_read(void *context, const struct ringkv_result *result)
{
    struct churned_key *key = context;
    struct churn *churn = key->churn;
    uint64_t took_ms = uv_hrtime() / 1000000 - key->asked_at_ms;
    churn->slowest_read_ms = took_ms > churn->slowest_read_ms ? took_ms : churn->slowest_read_ms;
    churn->reads++;
    if (result->status != RINGKV_OK && result->status != RINGKV_NOT_FOUND) {
        churn->failed_reads++;
        fprintf(stderr, "get %s: %s\n", key->name, result->error);
        return;
    }
    long seen = 0;
    if (result->value_size == sizeof seen) {
        memcpy(&seen, result->value, sizeof seen);
    }
    churn->wrong_reads += seen != key->acknowledged && (seen == 0 || seen != key->uncertain);
}

static void churn_once(struct ringkv *kv, struct churned_key *key, bool writes)
{
    size_t size = strlen(key->name);
    enum ringkv_status status = RINGKV_OK;
    if (writes) {
        key->written++;
        status = ringkv_put_async(kv, key->name, size, &key->written, sizeof key->written, NULL,
                                  on_written, key);
    }
    key->asked_at_ms = uv_hrtime() / 1000000;
    if (status != RINGKV_OK ||
        ringkv_get_async(kv, key->name, size, NULL, on_read, key) != RINGKV_OK) {
        abort();
    }
}

static void churn_until_input(struct ringkv *kv, bool with_writes)
{
    struct churn churn = {0};
    struct churned_key keys[CHURN_KEYS];
    for (int i = 0; i < CHURN_KEYS; i++) {
        keys[i] = (struct churned_key){.churn = &churn};
        snprintf(keys[i].name, TEXT_SIZE, "churn%d", i);
    }
    struct pollfd input = {.fd = fileno(stdin), .events = POLLIN};
    for (int round = 0; round == 0 || poll(&input, 1, 2) == 0; round++) {
        for (int i = 0; i < CHURN_KEYS; i++) {
            churn_once(kv, &keys[i], round == 0 || (with_writes && (i + round) % 4 == 0));
        }
        ringkv_wait(kv, 0);
        if (round == 0) {
            puts("churning");
        }
    }
    printf("{\"reads\": %ld, \"failed_reads\": %ld, \"wrong_reads\": %ld, \"writes\": %ld, "
           "\"uncertain_writes\": %ld, \"failed_writes\": %ld, \"slowest_read_ms\": %ld}\n",
           churn.reads, churn.failed_reads, churn.wrong_reads, churn.writes, churn.uncertain_writes,
           churn.failed_writes, (long)churn.slowest_read_ms);
}

static void obey(struct ringkv *kv, struct ringkv_scan *scan, const char *line)
{
    char command[TEXT_SIZE] = "", first[TEXT_SIZE] = "", value[TEXT_SIZE] = "", ttl[TEXT_SIZE] = "";
    if (sscanf(line, "%23s %23s %23s %23s", command, first, value, ttl) < 1) {
        return;
    }
    if (strcmp(command, "put") == 0) {
        struct ringkv_request_options options = {sizeof options, .ttl_ms = strtoul(ttl, NULL, 10)};
        answer(kv, ringkv_put(kv, first, strlen(first), value, strlen(value), &options), "");
    } else if (strcmp(command, "get") == 0) {
        struct ringkv_result result;
        enum ringkv_status status = ringkv_get(kv, first, strlen(first), NULL, &result);
        answer(kv, status, result.value);
    } else if (strcmp(command, "load") == 0) {
        load(kv, strtoul(first, NULL, 10));
    } else if (strcmp(command, "scan") == 0) {
        scan_on(kv, scan, strtoul(first, NULL, 10));
    } else if (strcmp(command, "churn") == 0) {
        churn_until_input(kv, strcmp(first, "reads") != 0);
    } else {
        abort();
    }
}

int main(int argc, char **argv)
{
    struct ringkv *kv;
    struct ringkv_scan *scan = NULL;
    struct ringkv_options options = {.size = sizeof options, .timeout_ms = 20000};
    setvbuf(stdout, NULL, _IOLBF, 0);
    enum ringkv_status status = ringkv_open(argc > 1 ? argv[1] : NULL, &options, &kv);
    if (status == RINGKV_OK) {
        status = ringkv_scan_open(kv, "key", 3, NULL, &scan);
    }
    answer(kv, status, "");
    char line[128];
    while (status == RINGKV_OK && fgets(line, sizeof line, stdin) != NULL) {
        obey(kv, scan, line);
    }
    ringkv_scan_close(scan);
    ringkv_close(kv);
    return 0;
}
