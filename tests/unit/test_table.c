/* The hash table against a plain array, under seeded random use. */
#include "tests/unit/unit.h"

#include "dpi/base/table.h"
#include "tests/unit/dice.h"

#define KEYS 300

struct entry {
    uint64_t key[3];
    uint64_t value;
};

struct model {
    struct table *table;
    struct entry *entries[KEYS];
    uint32_t count, capacity;
};

/* Keys differ in one word only, and in its high half as often as in its low. */
static struct entry entry_for(uint32_t number)
{
    struct entry entry = {.value = number};
    entry.key[number % 3] = (uint64_t)(number / 6 + 1) << (number % 2 ? 32 : 0);
    return entry;
}

static void toggle(struct model *model, uint32_t number)
{
    struct entry wanted = entry_for(number), *entry = table_find(model->table, wanted.key);
    assert_ptr_equal(entry, model->entries[number]);
    if (entry) {
        assert_ptr_equal(table_find_or_add(model->table, wanted.key), entry);
        table_remove(model->table, entry);
        model->entries[number] = NULL;
        model->count--;
        return;
    }
    entry = model->entries[number] = table_find_or_add(model->table, wanted.key);
    assert_int_equal(entry == NULL, model->count == model->capacity);
    if (entry) {
        assert_int_equal(entry->value, 0);
        entry->value = number;
        model->count++;
    }
}

static void walk_and_thin_out(struct model *model, uint64_t *dice)
{
    bool slot_taken[KEYS] = {false};
    uint32_t expected = model->count, seen = 0;
    for (struct entry *entry = NULL; (entry = table_next(model->table, entry)); seen++) {
        uint32_t slot = table_slot(model->table, entry);
        assert_in_range(slot, 0, model->capacity - 1);
        assert_false(slot_taken[slot]);
        slot_taken[slot] = true;
        assert_ptr_equal(entry, model->entries[entry->value]);
        if (draw_below(dice, 4) == 0)
            toggle(model, (uint32_t)entry->value);
    }
    assert_int_equal(seen, expected);
}

static void test_the_table_agrees_with_an_array(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 100; seed++) {
        uint64_t dice = seed;
        table_seed(seed);
        struct model model = {.capacity = seed < 4 ? (uint32_t)seed : 1 + draw_below(&dice, KEYS)};
        model.table =
            table_new(offsetof(struct entry, value), sizeof(struct entry), model.capacity);
        for (int step = 0; step < 3000; step++) {
            uint32_t choice = draw_below(&dice, 1000);
            if (choice == 0) {
                table_clear(model.table);
                model = (struct model){.table = model.table, .capacity = model.capacity};
            } else if (choice < 10) {
                walk_and_thin_out(&model, &dice);
            } else {
                toggle(&model, draw_below(&dice, KEYS));
            }
            assert_int_equal(table_count(model.table), model.count);
        }
        table_free(model.table);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_table_agrees_with_an_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
