/* cmocka, after the headers that it needs, and assertions about this project's types. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/bytes.h"

#define assert_ok(result) assert_int_equal(result, 0)

#define assert_slice_equal(actual, expected) assert_true(slice_equal(actual, expected))
