#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "rules/text/decimal.h"
#include "tests/unit/dice.h"
#include "tests/unit/unit.h"

static struct decimal parsed(const char *text)
{
    struct decimal number;
    assert_true(decimal_parse(text, '.', &number));
    return number;
}

static void products_are_exact(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"3", "0.1", "0.3"},
        {"-32768", "0.25", "-8192"},
        {"-7", "-1.5e-3", "0.0105"},
        {"0", "-2", "0"},
        {"0x10", "1e20", "1.6e+21"},
        {"1", "0.0000001", "1e-7"},
        {"18446744073709551615", "1", "18446744073709551615"},
        {"99999999999999999999", "-99999999999999999999e-400", "-9.99999999999999999980e-361"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct decimal product = parsed(cases[i][0]), factor = parsed(cases[i][1]);
        char text[DECIMAL_TEXT_SIZE];
        decimal_multiply(&product, &factor);
        assert_string_equal(decimal_format(&product, text), cases[i][2]);
    }
}

static void numbers_compare_in_order(void **state)
{
    (void)state;
    static const char *const ascending[] = {"-1e30",
                                            "-10",
                                            "-9.99",
                                            "-0.1",
                                            "-0",
                                            ".001",
                                            "0.3",
                                            "0.30000000000000004",
                                            "+1.",
                                            "10",
                                            "9007199254740992",
                                            "9007199254740993"};
    for (size_t i = 0; i < ARRAY_LENGTH(ascending); i++) {
        for (size_t j = 0; j < ARRAY_LENGTH(ascending); j++) {
            struct decimal a = parsed(ascending[i]), b = parsed(ascending[j]);
            assert_int_equal(decimal_compare(&a, &b), (i > j) - (i < j));
        }
    }
}

static void other_text_is_no_number(void **state)
{
    (void)state;
    static const char *const cases[] = {"",
                                        ".",
                                        "-",
                                        "1e",
                                        "1.2.3",
                                        "1,5",
                                        "1 500",
                                        "nan",
                                        "inf",
                                        "0x",
                                        "0x1g",
                                        "--1",
                                        "1e999",
                                        "1_000",
                                        "0x10000000000000000",
                                        "123456789012345678901"};
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        assert_false(decimal_parse(cases[i], '.', &(struct decimal){0}));
}

static const char *float_text(double value, bool single, char text[DECIMAL_TEXT_SIZE])
{
    struct decimal number;
    decimal_from_float(value, single, &number);
    return decimal_format(&number, text);
}

static void every_float_reads_back_the_same(void **state)
{
    (void)state;
    uint64_t random = 1;
    char text[DECIMAL_TEXT_SIZE];
    for (int i = 0; i < 100000; i++) {
        union {
            uint64_t bits;
            double wide;
            float single;
        } drawn = {draw_bits(&random)};
        if (isfinite(drawn.wide))
            assert_true(strtod(float_text(drawn.wide, false, text), NULL) == drawn.wide);
        if (isfinite(drawn.single))
            assert_true(strtof(float_text(drawn.single, true, text), NULL) == drawn.single);
    }
}

/* Else a float that is set to exactly its limit could be denied. */
static void a_typed_number_comes_back_as_typed(void **state)
{
    (void)state;
    uint64_t random = 2;
    for (int i = 0; i < 100000; i++) {
        bool single = i % 2;
        char typed[64], text[DECIMAL_TEXT_SIZE];
        snprintf(typed, sizeof typed, "%llue%d",
                 (unsigned long long)(draw_bits(&random) % (single ? 1000000 : 1000000000000000)),
                 (int)draw_below(&random, 60) - 30);
        struct decimal wanted = parsed(typed);
        struct decimal got =
            parsed(float_text(single ? strtof(typed, NULL) : strtod(typed, NULL), single, text));
        if (decimal_compare(&wanted, &got) != 0)
            fail_msg("%s came back as %s", typed, text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(products_are_exact),
        cmocka_unit_test(numbers_compare_in_order),
        cmocka_unit_test(other_text_is_no_number),
        cmocka_unit_test(every_float_reads_back_the_same),
        cmocka_unit_test(a_typed_number_comes_back_as_typed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
