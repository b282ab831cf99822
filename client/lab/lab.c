#include "client/lab/lab.h"

#include "client/cli/document.h"
#include "client/cli/help.h"
#include "client/lab/reports.h"

#include <stdlib.h>
#include <string.h>

static bool load_keys(const struct options *options, struct keys *keys, struct fault *fault)
{
    const bool loaded = options->key_file != NULL
                            ? keys_read(keys, options->key_file, options->encoding, fault)
                            : keys_generate(keys, (size_t)options->key_count, fault);
    return loaded && (!options->zipf || keys_zipf(keys, options->zipf_exponent, fault));
}

static enum exit_status run_report(const struct options *options, struct fault *fault)
{
    static const struct report *const reports[] = {
        [REPORT_COMPARISON] = &report_comparison,
        [REPORT_SINGLE] = &report_single,
        [REPORT_SWEEP] = &report_sweep,
        [REPORT_REQUESTS] = &report_requests,
    };
    const struct report *report = reports[options->report];
    struct keys keys = {0};
    json_t *document = json_object();
    bool done =
        load_keys(options, &keys, fault) &&
        report_add(document,
                   json_pack("{sI si sI}", "nodes", (json_int_t)options->setup.nodes, "replicas",
                             (int)options->setup.replicas, "keys", (json_int_t)keys.count)) &&
        report->measure(options, &keys, document, fault);
    if (done) {
        done = options->json ? document_print(document) : report->print(document);
    } else {
        output_error("%s", fault->text);
    }
    json_decref(document);
    keys_free(&keys);
    return done ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status run(const struct call *call)
{
    if (call_has(call, "help")) {
        help_print_command(&options_command);
        return EXIT_DONE;
    }
    if (call_has(call, "version")) {
        puts("ringkv " RINGKV_VERSION);
        return EXIT_DONE;
    }
    struct options options;
    struct fault fault = {"out of memory"};
    if (!options_read(call, &options)) {
        return EXIT_USAGE;
    }
    if (options.report != REPORT_VIEW) {
        return run_report(&options, &fault);
    }
    if (!view_write(&options, &fault)) {
        output_error("%s", fault.text);
        return EXIT_FAILED;
    }
    return EXIT_DONE;
}

int lab_main(int argc, char **argv)
{
    const struct command_group groups[] = {
        {"", (const struct command *const[]){&options_command, NULL}},
        {0},
    };
    /* The parser wants the program's name before the command's. */
    char **words = calloc((size_t)argc + 2, sizeof *words);
    if (words == NULL) {
        output_error("out of memory");
        return EXIT_FAILED;
    }
    words[0] = argv[0];
    memcpy(words + 1, argv, (size_t)argc * sizeof *words);
    struct call call;
    enum exit_status status = call_parse(groups, argc + 1, words, &call) ? run(&call) : EXIT_USAGE;
    free(words);
    return (int)status;
}
