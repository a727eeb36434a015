/* Policies from text, and requests from numbers, for the tests of the judge. */
#pragma once

#include "rules/judge.h"

/* Fails the test if it does not load. */
struct policy *load_policy_text(const char *text);

struct built_request {
    uint8_t pdu[MODBUS_PDU_MAX];
    struct modbus_request request; /* points into `pdu` */
};

struct request_fields {
    uint8_t unit, function;
    uint16_t address, quantity;
    uint16_t read_address, read_quantity; /* FC 23 */
    uint16_t sub_function;
    uint16_t values[16]; /* for FC 22, the masks */
};

/* Fails the test if the request is malformed. */
void build_request(const struct request_fields *fields, struct built_request *built);
