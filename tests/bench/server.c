/* Answers the workload on port 502. */
#include <err.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/bench/peer/io.h"

static struct channel channels[IO_CHANNELS_MAX]; /* by descriptor */

static void watch(int fd, bool is_listener)
{
    if (fd < 0 || fd >= IO_CHANNELS_MAX)
        errx(1, "no room for another connection");
    channels[fd] = (struct channel){.fd = fd, .is_listener = is_listener};
    io_add(&channels[fd]);
    io_expect(&channels[fd]);
}

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(2, "usage: server epoll|uring");
    io_start(argv[1]);
    int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(502)};
    if (setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
        bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, SOMAXCONN) != 0)
        err(1, "listen");
    watch(listener, true);
    puts("ready");
    fflush(stdout);
    for (struct channel *channel; (channel = io_next(IO_FOR_EVER));) {
        if (channel->is_listener) {
            watch(accept(listener, NULL, NULL), false);
        } else if (channel->received >= 12) {
            io_send(channel, workload_reply(channel->out, channel->in));
        } else {
            close(channel->fd);
            continue;
        }
        io_expect(channel);
    }
    return 1;
}
