/* A scratch folder for one test, as cmocka's setup and teardown. Its path is the test's state. */
#pragma once

int scratch_make(void **state);
int scratch_remove(void **state);

#define scratch_test(test) cmocka_unit_test_setup_teardown(test, scratch_make, scratch_remove)
