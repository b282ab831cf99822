#include "node/server/process.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    LARGE_BUFFER_BYTES = 2 * 1024 * 1024,
    USUAL_FILE_LIMIT = 1024,
};

bool process_prepare(void)
{
    /* Otherwise a data file could become descriptor 2, and have the log written into it. */
    for (int descriptor = STDIN_FILENO; descriptor <= STDERR_FILENO; descriptor++) {
        if (fcntl(descriptor, F_GETFD) < 0 && open("/dev/null", O_RDWR) != descriptor) {
            return false;
        }
    }
#ifdef M_MMAP_THRESHOLD
    /* Left alone, glibc raises this threshold to the size of the largest value that has passed
     * through, and then keeps freed buffers of that size. Only a hint, so failure is no error. */
    mallopt(M_MMAP_THRESHOLD, LARGE_BUFFER_BYTES);
    mallopt(M_TRIM_THRESHOLD, 4 * LARGE_BUFFER_BYTES);
#endif
    return signal(SIGPIPE, SIG_IGN) != SIG_ERR && signal(SIGXFSZ, SIG_IGN) != SIG_ERR;
}

size_t process_raise_file_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0) {
        return USUAL_FILE_LIMIT;
    }
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}
