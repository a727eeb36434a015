/*
 * The gate between two model TCP ends, on a network that loses, repeats and reorders. An argument
 * gives the number of connections, and a second the first seed.
 */
#include "tests/unit/unit.h"

#include <inttypes.h>
#include <netinet/in.h>
#include <stdlib.h>

#include "dpi/base/cursor.h"
#include "dpi/flow/sequence.h"
#include "dpi/gate/gate.h"
#include "dpi/net/compose.h"
#include "tests/unit/dice.h"
#include "tests/unit/model_tcp.h"

#define REQUESTS_MAX 200
#define IN_FLIGHT_MAX 512
#define PACKET_MAX 1600
#define TICKS_MAX 400000
#define TICK 100 /* microseconds */
#define FIRST_DENIED_ADDRESS 500
#define ETHERNET_SIZE 14

enum {
    CLIENT_PORT = 1,
    SERVER_PORT = 2
};

struct flight {
    uint32_t due;
    uint32_t port;
    bool to_gate;
    size_t length;
    uint8_t bytes[PACKET_MAX];
};

struct request {
    uint32_t start, end; /* in the client's stream */
    bool allowed, answered;
};

struct run {
    uint64_t seed, dice;
    uint32_t tick, loss_percent, delay, depth, sloth;
    bool ipv6, closes_early;
    struct model_tcp client, server;
    struct request requests[REQUESTS_MAX];
    size_t request_count, issued, judged, answered;
    uint8_t script[MODEL_STREAM_MAX], allowed[MODEL_STREAM_MAX];
    uint32_t allowed_length; /* of the requests judged so far */
    uint32_t served, read;
    size_t flight_count;
};

static struct run run;
static struct flight flights[IN_FLIGHT_MAX];
static struct gate *gate;
static struct pairing_pool *pool;
static usec_t now;
static uint64_t connection_count = 1500, first_seed = 1;
static struct {
    uint64_t requests, denied, packets, lost, forgeries_told, open_flows;
} totals;

#define promise(condition)                                                  \
    do {                                                                    \
        if (!(condition))                                                   \
            fail_msg("seed %" PRIu64 ": not so: %s", run.seed, #condition); \
    } while (0)

static uint32_t roll(uint32_t bound)
{
    return draw_below(&run.dice, bound);
}

static void launch(uint32_t port, bool to_gate, const uint8_t *bytes, size_t length)
{
    totals.packets++;
    if (roll(100) < run.loss_percent) {
        totals.lost++;
        return;
    }
    for (int copies = roll(100) < run.loss_percent ? 2 : 1;
         copies > 0 && run.flight_count < IN_FLIGHT_MAX; copies--) {
        struct flight *flight = &flights[run.flight_count++];
        flight->due = run.tick + 1 + roll(run.delay);
        flight->port = port;
        flight->to_gate = to_gate;
        flight->length = length;
        memcpy(flight->bytes, bytes, length);
    }
}

static void transmit(void *context, const struct packet *segment, const struct tcp_options *options)
{
    bool from_client = context == &run.client;
    struct packet packet = *segment;
    ip_address_parse(run.ipv6 ? "2001:db8::10" : "192.0.2.10",
                     from_client ? &packet.source : &packet.destination);
    ip_address_parse(run.ipv6 ? "2001:db8::50" : "192.0.2.50",
                     from_client ? &packet.destination : &packet.source);
    uint16_t port = (uint16_t)(1024 + run.seed % 60000);
    packet.source_port = from_client ? port : MODBUS_DEFAULT_PORT;
    packet.destination_port = from_client ? MODBUS_DEFAULT_PORT : port;
    packet.protocol = IPPROTO_TCP;
    uint8_t bytes[PACKET_MAX];
    launch(from_client ? CLIENT_PORT : SERVER_PORT, true, bytes,
           packet_compose(&packet, options, bytes));
}

/* Promises 1 and 3, on the wire: each byte for the server is of a request already allowed. */
static void leave_gate(uint32_t port, const uint8_t *bytes, size_t length)
{
    struct packet packet;
    promise(packet_decode(bytes, length, &packet) == PACKET_TRANSPORT);
    promise(packet_checksum_is_right(&packet));
    if (port == SERVER_PORT && packet.payload_length > 0) {
        uint32_t offset = packet.seq - run.client.habits.isn - 1;
        promise(offset < run.allowed_length &&
                packet.payload_length <= run.allowed_length - offset);
        promise(memcmp(packet.payload, run.allowed + offset, packet.payload_length) == 0);
    }
    launch(port, false, bytes, length);
}

static void on_send(void *context, uint32_t port, const uint8_t *frame, size_t length)
{
    (void)context;
    leave_gate(port, frame + ETHERNET_SIZE, length - ETHERNET_SIZE);
}

static enum admission on_open(void *context, struct flow *flow)
{
    (void)context;
    pairing_queue_init(&flow->pending);
    totals.open_flows++;
    return ADMISSION_GRANTED;
}

static enum admission on_establish(void *context, struct flow *flow)
{
    (void)context;
    (void)flow;
    return ADMISSION_GRANTED;
}

static void on_close(void *context, struct flow *flow)
{
    (void)context;
    promise(flow->pending.count == 0);
    totals.open_flows--;
}

static struct ruling on_request(void *context, struct flow *flow, const struct modbus_frame *frame)
{
    (void)context;
    promise(frame->transaction_id == run.judged && run.judged < run.request_count);
    const struct request *request = &run.requests[run.judged++];
    uint32_t size = request->end - request->start;
    promise(frame->pdu_length == size - MODBUS_MBAP_SIZE);
    promise(memcmp(frame->pdu, run.script + request->start + MODBUS_MBAP_SIZE, frame->pdu_length) ==
            0);
    if (!request->allowed)
        return (struct ruling){RULING_EXCEPTION, MODBUS_ILLEGAL_ADDRESS};
    memcpy(run.allowed + run.allowed_length, run.script + request->start, size);
    run.allowed_length += size;
    struct modbus_request parsed;
    modbus_request_parse(frame, flow->dialect, &parsed);
    pairing_add(pool, &flow->pending, &parsed, now);
    return (struct ruling){.action = RULING_PASS};
}

static bool on_response(void *context, struct flow *flow, const struct modbus_frame *frame)
{
    (void)context;
    struct pending_request *pending = pairing_queue_oldest(&flow->pending);
    promise(pending && pending->request.transaction_id == frame->transaction_id && !frame->fault);
    pairing_remove(pool, pending);
    return true;
}

static void on_alert(void *context, const struct alert *alert)
{
    (void)context;
    promise(alert->signature == SIGNATURE_RETRANSMISSION_MISMATCH);
    totals.forgeries_told++;
}

static void enter_gate(uint32_t port, const uint8_t *bytes, size_t length)
{
    static const uint8_t mac[MAC_SIZE] = {2, 0, 0, 0, 0, 1};
    uint32_t out_port = CLIENT_PORT + SERVER_PORT - port;
    struct gate_packet packet = {
        .bytes = bytes, .length = length, .in_port = port, .out_port = out_port, .source_mac = mac};
    enum gate_verdict verdict = gate_receive(gate, &packet, now);
    promise(verdict != GATE_ASK_DESTINATION);
    if (verdict == GATE_ACCEPT)
        leave_gate(out_port, bytes, length);
}

/* A second copy, with other bytes, of a part of the stream that has been judged. */
static void forge_copy(struct packet packet)
{
    uint32_t end = packet.seq - run.client.habits.isn - 1 + packet.payload_length;
    if (packet.payload_length == 0 || run.judged == 0 || end > run.requests[run.judged - 1].end)
        return;
    uint8_t payload[PACKET_MAX], bytes[PACKET_MAX];
    struct tcp_options options;
    tcp_options_parse(&packet, &options);
    memcpy(payload, packet.payload, packet.payload_length);
    payload[roll(packet.payload_length)] ^= 0x40;
    packet.payload = payload;
    enter_gate(CLIENT_PORT, bytes, packet_compose(&packet, &options, bytes));
}

static void land(const struct flight *flight)
{
    struct packet packet;
    packet_decode(flight->bytes, flight->length, &packet);
    if (!flight->to_gate) {
        model_receive(flight->port == CLIENT_PORT ? &run.client : &run.server, &packet);
        return;
    }
    enter_gate(flight->port, flight->bytes, flight->length);
    if (flight->port == CLIENT_PORT && run.loss_percent > 0 && roll(20) == 0)
        forge_copy(packet);
}

static void fly(void)
{
    size_t count = run.flight_count, kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (flights[i].due == run.tick)
            land(&flights[i]);
    }
    for (size_t i = 0; i < run.flight_count; i++) {
        if (flights[i].due != run.tick)
            memmove(&flights[kept++], &flights[i],
                    offsetof(struct flight, bytes) + flights[i].length);
    }
    run.flight_count = kept;
}

static size_t write_answer(const uint8_t *request, bool allowed, uint8_t *out)
{
    size_t size = 12;
    memcpy(out, request, size);
    if (!allowed) {
        out[7] |= MODBUS_EXCEPTION_FLAG;
        out[8] = MODBUS_ILLEGAL_ADDRESS;
        size = 9;
    } else if (request[7] == MODBUS_READ_HOLDING_REGISTERS) {
        out[8] = (uint8_t)(2 * request[11]);
        memset(out + 9, request[1] | 0x80, out[8]);
        size = 9U + out[8];
    }
    store_be16(out + 4, (uint16_t)(size - 6));
    return size;
}

/* Reads some of what has come, and returns the size of the frame at `from` if it is all there. */
static uint32_t read_frame(struct model_tcp *tcp, uint32_t from)
{
    if (roll(run.sloth) == 0)
        model_consume(tcp, tcp->received - tcp->consumed);
    uint32_t size = 6U + load_be16(tcp->in + from + 4);
    return tcp->consumed >= from + 6 && tcp->consumed >= from + size ? size : 0;
}

static void act_as_server(void)
{
    uint8_t answer[MODBUS_FRAME_MAX];
    for (uint32_t size; (size = read_frame(&run.server, run.served)); run.served += size)
        model_write(&run.server, answer, write_answer(run.server.in + run.served, true, answer));
    run.server.closing = run.server.got_fin && run.served == run.server.received;
}

/* Promise 2: every request gets its own answer, once, in a stream that stays well framed. */
static void act_as_client(void)
{
    for (uint32_t size; (size = read_frame(&run.client, run.read)); run.read += size) {
        uint16_t id = load_be16(run.client.in + run.read);
        promise(id < run.issued && !run.requests[id].answered);
        uint8_t answer[MODBUS_FRAME_MAX];
        promise(size == write_answer(run.script + run.requests[id].start, run.requests[id].allowed,
                                     answer));
        promise(memcmp(run.client.in + run.read, answer, size) == 0);
        run.requests[id].answered = true;
        run.answered++;
    }
    for (; run.issued < run.request_count && run.issued - run.answered < run.depth; run.issued++) {
        const struct request *request = &run.requests[run.issued];
        model_write(&run.client, run.script + request->start, request->end - request->start);
    }
    run.client.closing = (run.closes_early ? run.issued : run.answered) == run.request_count;
}

static void write_script(void)
{
    bool many = roll(50) == 0;
    uint32_t denied_percent = 25 * roll(5), at = 0;
    run.request_count = 1 + roll(many ? REQUESTS_MAX : 12);
    for (size_t i = 0; i < run.request_count; i++) {
        bool allowed = roll(100) >= denied_percent, is_read = roll(2);
        uint32_t quantity = 1 + roll(!many && roll(8) == 0 ? 123 : 4);
        uint32_t size = is_read ? 12 : 13 + 2 * quantity;
        uint8_t *bytes = run.script + at;
        for (uint32_t k = 12; k < size; k++)
            bytes[k] = k == 12 ? (uint8_t)(2 * quantity) : (uint8_t)roll(256);
        store_be16(bytes, (uint16_t)i);
        store_be16(bytes + 4, (uint16_t)(size - 6));
        bytes[6] = 1;
        bytes[7] = is_read ? MODBUS_READ_HOLDING_REGISTERS : MODBUS_WRITE_MULTIPLE_REGISTERS;
        store_be16(bytes + 8, allowed ? 100 : FIRST_DENIED_ADDRESS);
        store_be16(bytes + 10, (uint16_t)quantity);
        run.requests[i] = (struct request){at, at + size, allowed, false};
        at += size;
        totals.denied += !allowed;
    }
    totals.requests += run.request_count;
}

static void choose_habits(struct model_tcp *tcp, bool timestamps)
{
    static const uint16_t sizes[] = {64, 128, 536, 1460}, buffers[] = {7, 40, 300, 8192, 8192};
    tcp->habits = (struct model_habits){.isn = roll(2) ? UINT32_MAX - roll(200) : roll(UINT32_MAX),
                                        .mss = sizes[roll(ARRAY_LENGTH(sizes))],
                                        .buffer = buffers[roll(ARRAY_LENGTH(buffers))],
                                        .nagle = roll(2),
                                        .timestamps = timestamps,
                                        .keeps_early_bytes = roll(2),
                                        .probes_with_a_byte = roll(2),
                                        .ragged = roll(2)};
    tcp->dice = &run.dice;
    tcp->context = tcp;
    tcp->transmit = transmit;
}

static void simulate(uint64_t seed)
{
    static const uint32_t losses[] = {0, 5, 5, 20};
    memset(&run, 0, sizeof run);
    run.seed = run.dice = seed;
    run.loss_percent = losses[roll(ARRAY_LENGTH(losses))];
    run.delay = 1 + roll(6);
    run.depth = roll(2) ? 1 : 1 + roll(REQUESTS_MAX);
    run.sloth = roll(3) ? 1 : 30;
    run.ipv6 = roll(4) == 0;
    run.closes_early = roll(2);
    bool timestamps = roll(2);
    choose_habits(&run.client, timestamps);
    choose_habits(&run.server, timestamps);
    run.client.is_client = true;
    write_script();

    while (!model_is_done(&run.client) || !model_is_done(&run.server) ||
           run.answered < run.request_count) {
        promise(++run.tick < TICKS_MAX);
        now += TICK;
        fly();
        act_as_client();
        act_as_server();
        model_tick(&run.client);
        model_tick(&run.server);
        promise(!run.client.was_reset && !run.server.was_reset);
    }
    promise(run.judged == run.request_count && run.read == run.client.received);
    promise(run.server.received == run.allowed_length);
    promise(memcmp(run.server.in, run.allowed, run.allowed_length) == 0);
    promise(totals.open_flows == 0);
    now += 60 * USEC_PER_SECOND;
    gate_expire(gate, now);
    gate_finish(gate);
}

static void test_the_promises_hold_and_every_exchange_finishes(void **state)
{
    (void)state;
    struct inspector inspector = {.alerts = {NULL, on_alert},
                                  .open = on_open,
                                  .establish = on_establish,
                                  .request = on_request,
                                  .response = on_response,
                                  .close = on_close};
    struct port_set ports = {1, {MODBUS_DEFAULT_PORT}};
    gate =
        gate_new(&(struct gate_options){.ports = &ports, .inspector = &inspector, .send = on_send});
    pool = pairing_pool_new();
    for (uint64_t i = 0; i < connection_count; i++)
        simulate(first_seed + i);
    print_message("%" PRIu64 " connections, %" PRIu64 " requests (%" PRIu64 " denied), %" PRIu64
                  " packets (%" PRIu64 " lost), %" PRIu64 " forged copies told\n",
                  connection_count, totals.requests, totals.denied, totals.packets, totals.lost,
                  totals.forgeries_told);
    assert_true(connection_count < 100 || (totals.lost > 0 && totals.forgeries_told > 0));
    gate_free(gate);
    pairing_pool_free(pool);
}

int main(int argc, char **argv)
{
    if (argc > 1)
        connection_count = strtoull(argv[1], NULL, 10);
    if (argc > 2)
        first_seed = strtoull(argv[2], NULL, 10);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_promises_hold_and_every_exchange_finishes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
