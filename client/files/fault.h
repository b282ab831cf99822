/* Why reading or writing a file stopped, as a sentence for the person who named the file. */
#ifndef CLIENT_FILES_FAULT_H
#define CLIENT_FILES_FAULT_H

#include <stdbool.h>

struct fault {
    char text[640];
};

enum read_result {
    READ_ITEM,   /* the next line or record is there */
    READ_END,    /* the file ended where it should */
    READ_FAILED, /* the fault says why; the reader may only be closed */
};

/* Always false, so that a caller can write `return fault_set(...)`. */
bool fault_set(struct fault *fault, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
