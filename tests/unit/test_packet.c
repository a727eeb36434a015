/* Decoding and composing IP packets. */
#include "tests/unit/unit.h"

#include <netinet/in.h>

#include "dpi/net/compose.h"
#include "tests/unit/dice.h"
#include "tests/unit/hex.h"

#define V4_HOSTS " c000020a c0000232 "
#define V6_HOSTS " 20010db8 00*11 10 20010db8 00*11 50 "
#define V4(length, fragment, protocol) "45 00" length "1234" fragment "40" protocol "0000" V4_HOSTS
#define V6(length, next) "6000 0000" length next "40" V6_HOSTS
#define TCP_WITH_OFFSET(offset) " 9c40 01f6 00000001 00000002" offset "18 0400 0000 0000 "
#define TCP TCP_WITH_OFFSET("50")
#define UDP(length) " 9c40 01f6" length "0000 "

static struct packet packet;

static enum packet_status decode(const char *text)
{
    struct bytes bytes = hex(text);
    return packet_decode(bytes.at, bytes.length, &packet);
}

static void test_the_fields_of_a_segment(void **state)
{
    (void)state;
    char text[IP_ADDRESS_TEXT_SIZE];
    assert_int_equal(decode(V4("002a", "4000", "06") TCP "abcd 00*4"), PACKET_TRANSPORT);
    assert_string_equal(ip_address_format(&packet.source, text), "192.0.2.10");
    assert_string_equal(ip_address_format(&packet.destination, text), "192.0.2.50");
    assert_true(packet.source_port == 40000 && packet.destination_port == 502);
    assert_true(packet.seq == 1 && packet.ack == 2 && packet.window == 1024 && packet.ttl == 64);
    assert_int_equal(packet.tcp_flags, TCP_FLAG_ACK | TCP_FLAG_PSH);
    assert_int_equal(packet.payload_length, 2);
    assert_memory_equal(packet.payload, "\xab\xcd", 2);
}

static void test_lengths(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint32_t payload, missing;
        bool surplus;
    } cases[] = {
        {V4("0000", "0000", "06") TCP "00*9", 9, 0, false},
        {V4("0032", "0000", "06") TCP "00*4", 4, 6, false},
        {V4("0036", "0000", "06") TCP_WITH_OFFSET("80") "0101", 0, 2, false},
        {V4("0020", "0000", "11") UDP("000c") "00*8", 4, 0, false},
        {V4("0020", "0000", "11") UDP("000a") "00*4", 2, 0, true},
        {V4("0020", "0000", "11") UDP("000c") "00", 1, 3, false},
        {V6("0017", "06") TCP "00*5", 3, 0, false},
        {V6("002e", "00") "3c00 00*6 0601 00*14" TCP "00*2", 2, 0, false},
        {V6("001d", "2c") "0600 0000 00000007" TCP "00", 1, 0, false},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_int_equal(decode(cases[i].text), PACKET_TRANSPORT);
        assert_int_equal(packet.payload_length, cases[i].payload);
        assert_int_equal(packet.missing_length, cases[i].missing);
        assert_int_equal(packet.has_surplus, cases[i].surplus);
    }
}

static void test_broken_headers(void **state)
{
    (void)state;
    static const char *const cases[] = {
        "",
        "55 00*39",
        "45 00*18",
        "60 00*38",
        "44 00 0028 0000 0000 40 06 0000" V4_HOSTS TCP,
        "4f 00 0028 0000 0000 40 06 0000" V4_HOSTS TCP,
        V4("0013", "0000", "06") TCP,
        V4("0027", "0000", "06") TCP,
        V4("0028", "0000", "06") TCP_WITH_OFFSET("40"),
        V4("0028", "0000", "06") TCP_WITH_OFFSET("60") "00*4",
        V4("001b", "0000", "11") UDP("0008"),
        V4("001c", "0000", "11") UDP("0007"),
        V4("001c", "0000", "11") UDP("0009") "00",
        V6("0004", "00") "0600 0000",
        V6("001c", "3c") "0604 00*6" TCP,
        "6000 0000 0014 06 40 00*10 ffff c000020a 20010db8 00*11 50" TCP,
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        if (decode(cases[i]) != PACKET_BROKEN)
            fail_msg("not broken: %s", cases[i]);
    }
}

static void test_fragments_and_other_protocols(void **state)
{
    (void)state;
    assert_int_equal(decode(V4("0028", "2000", "06") TCP), PACKET_FRAGMENT);
    assert_true(packet.more_fragments && packet.fragment_id == 0x1234);
    assert_int_equal(decode(V4("0028", "0003", "06") TCP), PACKET_FRAGMENT);
    assert_true(!packet.more_fragments && packet.fragment_offset == 24);
    assert_int_equal(decode(V6("001c", "2c") "0600 0019 00000007" TCP), PACKET_FRAGMENT);
    assert_true(packet.more_fragments && packet.fragment_offset == 24 && packet.fragment_id == 7);
    assert_int_equal(packet.transport_length, 20);
    assert_int_equal(decode(V4("001c", "0000", "01") "00*8"), PACKET_OTHER);
    assert_int_equal(decode(V4("0030", "0000", "3c") "0600 00*6" TCP), PACKET_OTHER);
}

static void test_source_routes(void **state)
{
    (void)state;
#define WITH_OPTIONS(eight_bytes) "47 00 0030 0000 0000 40 06 0000" V4_HOSTS eight_bytes TCP
    static const struct {
        const char *text;
        bool routed;
    } cases[] = {
        {WITH_OPTIONS("01 83 07 04 c0000233"), true},
        {WITH_OPTIONS("94 04 0000 89 03 04 00"), true},
        {WITH_OPTIONS("07 07 04 83838383 00"), false},
        {WITH_OPTIONS("00 83 07 04 c0000233"), false},
        {V6("001c", "2b") "0600 0001 00*4" TCP, true},
        {V6("001c", "2b") "0600 0000 00*4" TCP, false},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        assert_int_equal(decode(cases[i].text), PACKET_TRANSPORT);
        assert_int_equal(packet.source_routed, cases[i].routed);
    }
}

static struct tcp_options options_of(const char *text)
{
    struct tcp_options options;
    assert_int_equal(decode(text), PACKET_TRANSPORT);
    tcp_options_parse(&packet, &options);
    return options;
}

static void test_tcp_options(void **state)
{
    (void)state;
#define SYN_WITH(twenty_bytes) V4("003c", "0000", "06") TCP_WITH_OFFSET("a0") twenty_bytes
    struct tcp_options options =
        options_of(SYN_WITH("020405b4 0402 080a 00000005 00000006 01 0303ff"));
    assert_true(options.mss == 1460 && options.sack_permitted && options.window_scale == 14);
    assert_true(options.timestamp == 5 && options.timestamp_echo == 6 && !options.has_others);
    assert_false(options_of(SYN_WITH("00 1e 04 00*17")).has_others);
    assert_true(options_of(SYN_WITH("1e 04 00*18")).has_others);
    assert_true(options_of(SYN_WITH("02 00 00*18")).has_others);
    assert_true(options_of(SYN_WITH("02 03 00*18")).has_others);
    assert_true(options_of(SYN_WITH("01*18 08 0a")).has_others);
}

static void test_udp_may_leave_out_its_checksum_only_over_ipv4(void **state)
{
    (void)state;
    decode(V4("001c", "0000", "11") UDP("0008"));
    assert_true(packet_checksum_is_right(&packet));
    decode(V6("0008", "11") UDP("0008"));
    assert_false(packet_checksum_is_right(&packet));
}

static void test_what_is_composed_decodes_alike_and_shows_a_flipped_bit(void **state)
{
    (void)state;
    uint64_t dice = 1;
    for (int round = 0; round < 2000; round++) {
        uint8_t payload[64], out[COMPOSE_HEADERS_MAX + sizeof payload];
        for (size_t i = 0; i < sizeof payload; i++)
            payload[i] = (uint8_t)draw_bits(&dice);
        struct packet made = {.protocol = round % 2 ? IPPROTO_TCP : IPPROTO_UDP,
                              .source_port = (uint16_t)draw_bits(&dice),
                              .seq = round % 2 ? (uint32_t)draw_bits(&dice) : 0,
                              .traffic_class = (uint8_t)draw_bits(&dice),
                              .payload = payload,
                              .payload_length = 1 + draw_below(&dice, sizeof payload)};
        ip_address_parse(round % 4 < 2 ? "192.0.2.10" : "2001:db8::10", &made.source);
        ip_address_parse(round % 4 < 2 ? "192.0.2.50" : "2001:db8::50", &made.destination);
        struct tcp_options options = {7, 8, 1460, 7, round % 3 > 0, true, true, false};
        size_t length = packet_compose(&made, &options, out);

        assert_int_equal(packet_decode(out, length, &packet), PACKET_TRANSPORT);
        assert_memory_equal(&packet.source, &made.source, sizeof made.source);
        assert_true(packet.source_port == made.source_port && packet.seq == made.seq);
        assert_int_equal(packet.traffic_class, made.traffic_class);
        assert_int_equal(packet.payload_length, made.payload_length);
        assert_memory_equal(packet.payload, payload, made.payload_length);
        assert_true(packet_checksum_is_right(&packet));
        out[length - 1 - draw_below(&dice, made.payload_length)] ^= (uint8_t)(1 << round % 8);
        assert_false(packet_checksum_is_right(&packet));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_fields_of_a_segment),
        cmocka_unit_test(test_lengths),
        cmocka_unit_test(test_broken_headers),
        cmocka_unit_test(test_fragments_and_other_protocols),
        cmocka_unit_test(test_source_routes),
        cmocka_unit_test(test_tcp_options),
        cmocka_unit_test(test_udp_may_leave_out_its_checksum_only_over_ipv4),
        cmocka_unit_test(test_what_is_composed_decodes_alike_and_shows_a_flipped_bit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
