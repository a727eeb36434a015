/* Writes a capture of the workload to standard output, at 5,000 transactions a second. */
#include <netinet/in.h>
#include <pcap/pcap.h>
#include <stdio.h>
#include <stdlib.h>

#include "dpi/net/compose.h"
#include "tests/bench/workload.h"

#define CONNECTIONS_MAX 65536
#define ETHERNET_SIZE 14
#define CLIENTS 0x0a010000U /* 10.1.0.0/16 */
#define SERVERS 0x0a020000U /* 10.2.0.0/16 */

struct end {
    uint32_t address, seq;
    uint16_t port;
};

static struct end connections[CONNECTIONS_MAX][2];
static pcap_dumper_t *dumper;
static usec_t now = 1772439300 * USEC_PER_SECOND;

static struct ip_address address_of(const struct end *end)
{
    uint8_t bytes[4];
    store_be32(bytes, end->address);
    return ip_address_from_v4(bytes);
}

static void emit(struct end *from, const struct end *to, uint8_t flags, const uint8_t *payload,
                 size_t length)
{
    uint8_t frame[ETHERNET_SIZE + COMPOSE_HEADERS_MAX + WORKLOAD_FRAME_MAX] = {
        2, [6] = 2, [12] = 8};
    struct packet packet = {.source = address_of(from),
                            .destination = address_of(to),
                            .source_port = from->port,
                            .destination_port = to->port,
                            .seq = from->seq,
                            .ack = flags & TCP_FLAG_ACK ? to->seq : 0,
                            .tcp_flags = flags,
                            .window = 8192,
                            .protocol = IPPROTO_TCP,
                            .ttl = 64,
                            .payload = payload,
                            .payload_length = (uint32_t)length};
    size_t size =
        ETHERNET_SIZE + packet_compose(&packet, &(struct tcp_options){0}, frame + ETHERNET_SIZE);
    from->seq += (uint32_t)length + (flags & TCP_FLAG_SYN ? 1U : 0U);
    now += 100;
    struct pcap_pkthdr header = {
        {now / USEC_PER_SECOND, now % USEC_PER_SECOND}, (uint32_t)size, (uint32_t)size};
    pcap_dump((u_char *)dumper, &header, frame);
}

/* Colliding keys have the same ports, and addresses with the same sum and exclusive or. */
static void open_connection(struct end *ends, uint32_t index, const char *layout)
{
    bool colliding = strcmp(layout, "colliding") == 0, plant = strcmp(layout, "plant") == 0;
    ends[0] = (struct end){CLIENTS + index, index * 7919,
                           (uint16_t)(colliding ? 40000 : 32768 + lrand48() % 28000)};
    ends[1] = (struct end){SERVERS + (plant ? 1 + index % 10 : 0xffff - index), ~index, 502};
    emit(&ends[0], &ends[1], TCP_FLAG_SYN, NULL, 0);
    emit(&ends[1], &ends[0], TCP_FLAG_SYN | TCP_FLAG_ACK, NULL, 0);
    emit(&ends[0], &ends[1], TCP_FLAG_ACK, NULL, 0);
}

int main(int argc, char **argv)
{
    uint32_t count = argc == 4 ? (uint32_t)strtoul(argv[2], NULL, 10) : 0;
    if (count == 0 || count > CONNECTIONS_MAX) {
        fputs("usage: make_capture TRANSACTIONS CONNECTIONS plant|spread|colliding\n", stderr);
        return 2;
    }
    uint32_t transactions = (uint32_t)strtoul(argv[1], NULL, 10);
    dumper = pcap_dump_fopen(pcap_open_dead(DLT_EN10MB, UINT16_MAX), stdout);
    if (!dumper)
        return 1;
    for (uint32_t i = 0; i < count; i++)
        open_connection(connections[i], i + 1, argv[3]);
    for (uint32_t i = 0; i < transactions; i++) {
        struct end *ends = connections[i % count];
        uint8_t request[WORKLOAD_FRAME_MAX], reply[WORKLOAD_FRAME_MAX];
        emit(&ends[0], &ends[1], TCP_FLAG_PSH | TCP_FLAG_ACK, request,
             workload_request(request, i / count + i % count));
        emit(&ends[1], &ends[0], TCP_FLAG_PSH | TCP_FLAG_ACK, reply,
             workload_reply(reply, request));
    }
    return pcap_dump_flush(dumper) != 0;
}
