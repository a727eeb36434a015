/*
 * How the client and the server wait, read and write. With "epoll", each frame costs two system
 * calls. With "uring", one call serves every socket that is ready. Any error ends the program.
 */
#pragma once

#include <sys/types.h>

#include "tests/bench/workload.h"

#define IO_CHANNELS_MAX 256
#define IO_FOR_EVER (-1)

/* A socket that has one frame under way at a time, in one segment. */
struct channel {
    int fd;
    bool is_listener;
    ssize_t received; /* bytes of `in`; 0 or less at the end */
    uint8_t in[WORKLOAD_FRAME_MAX], out[WORKLOAD_FRAME_MAX];
};

void io_start(const char *method);

/* Once for each channel. */
void io_add(struct channel *channel);

/* The next channel with a frame or a connection; NULL on a time-out. Closing its socket ends it. */
struct channel *io_next(int timeout_ms);

/* Sends from `out`. */
void io_send(struct channel *channel, size_t length);

/* Lets io_next() return the channel once more. */
void io_expect(struct channel *channel);
