/* The file that import or restore reads, or standard input. */
#ifndef CLIENT_CLI_INPUT_H
#define CLIENT_CLI_INPUT_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

struct input {
    FILE *stream;
    const char *name; /* for messages; borrowed from the path */
    bool seekable;
    off_t start;
    uint64_t size; /* 0 if unknown */
};

/* "-" is standard input. Says why if it returns false; close the input either way. */
bool input_open(struct input *input, const char *path);
/* For a seekable input. Says why if it returns false. */
bool input_rewind(struct input *input);
void input_close(struct input *input);

#endif
