#include "tests/bench/peer/io.h"

#include <err.h>
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

static bool uses_ring;
static struct io_uring ring;
static int poller;

void io_start(const char *method)
{
    uses_ring = strcmp(method, "uring") == 0;
    if (uses_ring)
        errno = -io_uring_queue_init(2 * IO_CHANNELS_MAX, &ring,
                                     IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);
    else if (strcmp(method, "epoll") == 0)
        errno = (poller = epoll_create1(0)) < 0 ? errno : 0;
    else
        errno = EINVAL;
    if (errno)
        err(1, "%s", method);
}

void io_add(struct channel *channel)
{
    if (!uses_ring && epoll_ctl(poller, EPOLL_CTL_ADD, channel->fd,
                                &(struct epoll_event){EPOLLIN, {.ptr = channel}}) != 0)
        err(1, "epoll_ctl");
}

static struct channel *next_from_poller(int timeout_ms)
{
    static struct epoll_event events[IO_CHANNELS_MAX];
    static int count, taken;
    if (taken >= count) {
        taken = 0;
        count = epoll_wait(poller, events, IO_CHANNELS_MAX, timeout_ms);
        if (count <= 0)
            return NULL;
    }
    struct channel *channel = events[taken++].data.ptr;
    if (!channel->is_listener)
        channel->received = read(channel->fd, channel->in, sizeof channel->in);
    return channel;
}

static struct channel *next_from_ring(int timeout_ms)
{
    struct __kernel_timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000LL};
    struct io_uring_cqe *completion;
    if (io_uring_cq_ready(&ring) == 0)
        io_uring_submit_and_wait_timeout(&ring, &completion, 1,
                                         timeout_ms == IO_FOR_EVER ? NULL : &timeout, NULL);
    if (io_uring_peek_cqe(&ring, &completion) != 0)
        return NULL;
    struct channel *channel = io_uring_cqe_get_data(completion);
    if (!channel)
        errx(1, "send: %s", strerror(-completion->res));
    channel->received = completion->res;
    io_uring_cqe_seen(&ring, completion);
    return channel;
}

struct channel *io_next(int timeout_ms)
{
    return uses_ring ? next_from_ring(timeout_ms) : next_from_poller(timeout_ms);
}

void io_send(struct channel *channel, size_t length)
{
    if (!uses_ring) {
        if (send(channel->fd, channel->out, length, MSG_NOSIGNAL) < 0)
            err(1, "send");
        return;
    }
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
    io_uring_prep_send(entry, channel->fd, channel->out, length, MSG_NOSIGNAL);
    io_uring_sqe_set_flags(entry, IOSQE_CQE_SKIP_SUCCESS);
    io_uring_sqe_set_data(entry, NULL);
}

void io_expect(struct channel *channel)
{
    if (!uses_ring)
        return;
    struct io_uring_sqe *entry = io_uring_get_sqe(&ring);
    if (channel->is_listener) {
        io_uring_prep_poll_add(entry, channel->fd, POLLIN);
    } else {
        io_uring_prep_recv(entry, channel->fd, channel->in, sizeof channel->in, 0);
        entry->ioprio = IORING_RECVSEND_POLL_FIRST;
    }
    io_uring_sqe_set_data(entry, channel);
}
