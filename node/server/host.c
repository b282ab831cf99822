#include "node/server/host.h"

#include <time.h>

struct core_time host_time(const struct host *host)
{
    struct timespec wall = {0};
    clock_gettime(CLOCK_REALTIME, &wall);
    uv_update_time(host->loop);
    return (struct core_time){
        .monotonic_ms = uv_now(host->loop),
        .monotonic_us = uv_hrtime() / 1000,
        .wall_us = (uint64_t)wall.tv_sec * 1000000 + (uint64_t)wall.tv_nsec / 1000,
    };
}

void host_refresh_clock(struct host *host)
{
    if (host->core != NULL) {
        core_set_time(host->core, host_time(host));
    }
}

void host_refuse_frame(struct conn *conn, uint64_t id, enum ringkv_status status, const char *text)
{
    struct message reply = {.type = MESSAGE_RESULT,
                            .id = id,
                            .result = {.status = status, .text = bytes_of_text(text)}};
    frame_encode(&reply, conn_output(conn));
}
