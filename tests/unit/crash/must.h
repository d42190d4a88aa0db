/* For what the harness itself needs. Unlike cmocka's assertions it also works in a fuzzer. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#define MUST(condition)                                                                            \
    ((condition)                                                                                   \
         ? (void)0                                                                                 \
         : (fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition), abort()))
