/*
 * Checks the whole file of a table without LMDB. LMDB trusts its pages: it would write past a
 * buffer for a wrong page header, and give out a page that is in use for a wrong free list. And a
 * block's own checksum cannot tell that it is an older block, which a lost write has left in place.
 */
#pragma once

#include "base/bytes.h"

/* After every block comes this entry. It holds the sum of all their checksums, as a u64. */
#define TOTAL_KEY slice_of("\xff\xff", 2)

/*
 * 0 if every page that is in use is well formed, none is used twice or also free, and the checksums
 * add up; -EUCLEAN if not. It reads the whole file, which nothing may write meanwhile.
 */
int table_audit(int fd);
