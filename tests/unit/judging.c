#include "tests/unit/judging.h"

#include "dpi/base/cursor.h"
#include "tests/unit/unit.h"

struct policy *load_policy_text(const char *text)
{
    struct diagnostic error;
    struct policy *policy = policy_load_bytes("test.yaml", text, strlen(text), &error);
    if (!policy)
        fail_msg("%s", error.text);
    return policy;
}

static uint8_t *put(uint8_t *out, uint16_t word)
{
    store_be16(out, word);
    return out + 2;
}

static uint8_t *put_multiple(uint8_t *out, const struct request_fields *fields)
{
    uint8_t *data = put(put(out, fields->address), fields->quantity) + 1, *end = data;
    for (size_t i = 0; i < fields->quantity; i++) {
        if (fields->function == MODBUS_WRITE_MULTIPLE_COILS) {
            data[i / 8] |= (uint8_t)(fields->values[i] << i % 8);
            end = data + i / 8 + 1;
        } else {
            end = put(end, fields->values[i]);
        }
    }
    data[-1] = (uint8_t)(end - data);
    return end;
}

static uint8_t *put_body(uint8_t *out, const struct request_fields *fields)
{
    switch (fields->function) {
    case 1:
    case 2:
    case 3:
    case 4:
        return put(put(out, fields->address), fields->quantity);
    case 5:
        return put(put(out, fields->address), fields->values[0] ? 0xff00 : 0);
    case 6:
        return put(put(out, fields->address), fields->values[0]);
    case 8:
        return put(put(out, fields->sub_function), 0);
    case 15:
    case 16:
        return put_multiple(out, fields);
    case 21:
        out = put(put(put(put(out, 0x0b06), 1), 0), 2);
        return put(put(out, fields->values[0]), fields->values[1]);
    case 22:
        return put(put(put(out, fields->address), fields->values[0]), fields->values[1]);
    case 23:
        return put_multiple(put(put(out, fields->read_address), fields->read_quantity), fields);
    case 24:
        return put(out, fields->address);
    case 90:
        *out = (uint8_t)fields->sub_function;
        return out + 1;
    default:
        return out;
    }
}

void build_request(const struct request_fields *fields, struct built_request *built)
{
    *built = (struct built_request){.pdu = {fields->function}};
    const struct modbus_frame frame = {
        .pdu = built->pdu,
        .pdu_length = (uint16_t)(put_body(built->pdu + 1, fields) - built->pdu),
        .unit_id = fields->unit};
    modbus_request_parse(&frame, (struct modbus_dialect){0}, &built->request);
    assert_null(built->request.fault);
}
