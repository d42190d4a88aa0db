/* The layout is that of LMDB's data version 1, on a 64-bit little-endian machine. */
#include "store/table_audit.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include "base/error.h"
#include "store/guard.h"

#define LAYOUT_IS_KNOWN (sizeof(size_t) == 8 && __BYTE_ORDER == __LITTLE_ENDIAN)
#define MAGIC_AND_VERSION UINT64_C(0x1beefc0de)
#define META_PAGES 2
#define SMALLEST_PAGE 4096
#define LARGEST_PAGE 32768
#define PAGE_HEADER_SIZE 16
#define NODE_HEADER_SIZE 8
#define NO_PAGE UINT64_MAX
#define DEPTH_LIMIT 32
#define UNWRITTEN_LIMIT (UINT64_C(1) << 20) /* free pages may lie past the end of the file */
#define LEAK_LIMIT 1024                     /* pages that are neither used nor free */

enum {
    PAGE_BRANCH = 1,
    PAGE_LEAF = 2,
    PAGE_OVERFLOW = 4
};
enum {
    NODE_OVERFLOWS = 1
};
enum {
    INTEGER_KEYS = 8
};
enum {
    TREE_FREE,
    TREE_MAIN,
    TREES
};

struct tree {
    uint32_t page_size; /* in the first tree only */
    uint32_t flags;
    uint32_t depth;
    uint64_t root;
};

struct meta {
    struct tree trees[TREES];
    uint64_t last_page;
    uint64_t transaction;
};

struct audit {
    struct slice file;
    struct meta meta;
    size_t page_size;
    uint8_t *claimed; /* a bit for each page */
    uint64_t claims;
    uint64_t freed_by; /* the transaction of the last free list */
    uint64_t balance;  /* the blocks' checksums, less the stored total */
};

static int require(bool condition)
{
    return condition ? 0 : -EUCLEAN;
}

static uint32_t get_u16(struct decoder *decoder)
{
    uint32_t low = get_u8(decoder);
    return low | (uint32_t)get_u8(decoder) << 8;
}

static int read_meta(struct slice file, size_t offset, struct meta *meta)
{
    struct decoder decoder = decoder_of(file);
    get_bytes(&decoder, offset + PAGE_HEADER_SIZE);
    decoder_require(&decoder, get_u64(&decoder) == MAGIC_AND_VERSION);
    get_bytes(&decoder, 2 * sizeof(uint64_t)); /* the map's address and size */
    for (struct tree *tree = meta->trees; tree < meta->trees + TREES; tree++) {
        tree->page_size = get_u32(&decoder);
        tree->flags = get_u16(&decoder);
        tree->depth = get_u16(&decoder);
        get_bytes(&decoder, 4 * sizeof(uint64_t)); /* statistics */
        tree->root = get_u64(&decoder);
    }
    meta->last_page = get_u64(&decoder);
    meta->transaction = get_u64(&decoder);
    return require(!decoder.failed);
}

static int choose_meta(struct audit *audit)
{
    struct meta metas[META_PAGES];
    TRY(read_meta(audit->file, 0, &metas[0]));
    size_t size = audit->page_size = metas[0].trees[0].page_size;
    TRY(require(size >= SMALLEST_PAGE && size <= LARGEST_PAGE && (size & (size - 1)) == 0));
    TRY(read_meta(audit->file, size, &metas[1]));
    size_t newer = metas[1].transaction > metas[0].transaction;
    const struct meta *meta = &metas[newer];
    audit->meta = *meta;
    return require(
        meta->transaction % META_PAGES == newer &&
        meta->transaction - metas[!newer].transaction == 1 && meta->trees[0].page_size == size &&
        meta->trees[TREE_FREE].flags == INTEGER_KEYS && meta->trees[TREE_MAIN].flags == 0 &&
        meta->last_page < audit->file.size / size + UNWRITTEN_LIMIT);
}

static int claim(struct audit *audit, uint64_t number)
{
    uint8_t bit = (uint8_t)(1U << number % 8);
    TRY(require(number >= META_PAGES && number <= audit->meta.last_page &&
                !(audit->claimed[number / 8] & bit)));
    audit->claimed[number / 8] |= bit;
    audit->claims++;
    return 0;
}

/* Leaves the decoder after the flags, with the rest of the file before it. */
static int enter_page(struct audit *audit, uint64_t number, uint32_t flags, struct decoder *decoder)
{
    TRY(claim(audit, number));
    TRY(require(number < audit->file.size / audit->page_size));
    *decoder = decoder_of(slice_after(audit->file, number * audit->page_size));
    TRY(require(get_u64(decoder) == number));
    get_u16(decoder);
    return require(get_u16(decoder) == flags);
}

static int read_overflow(struct audit *audit, uint64_t number, size_t size, struct slice *value)
{
    struct decoder decoder;
    TRY(enter_page(audit, number, PAGE_OVERFLOW, &decoder));
    uint64_t count = get_u32(&decoder);
    for (uint64_t i = 1; i < count; i++)
        TRY(claim(audit, number + i));
    *value = get_bytes(&decoder, size);
    return require(!decoder.failed && PAGE_HEADER_SIZE + size <= count * audit->page_size);
}

static int audit_free_list(struct audit *audit, struct slice key, struct slice value)
{
    TRY(require(key.size == sizeof(uint64_t)));
    uint64_t transaction = load_u64(key.data);
    TRY(require(transaction > audit->freed_by && transaction <= audit->meta.transaction));
    audit->freed_by = transaction;
    struct decoder decoder = decoder_of(value);
    uint64_t above = NO_PAGE;
    for (uint64_t left = get_u64(&decoder); left; left--) {
        uint64_t number = get_u64(&decoder);
        TRY(number < above ? claim(audit, number) : -EUCLEAN);
        above = number;
    }
    return require(!decoder.failed);
}

static int audit_block(struct audit *audit, struct slice key, struct slice value)
{
    TRY(require(value.size >= sizeof(uint64_t)));
    audit->balance += slice_equal(key, TOTAL_KEY) ? -load_u64(value.data) : load_u64(value.data);
    return 0;
}

static int audit_page(struct audit *audit, size_t tree, uint64_t number, uint32_t depth);

/* Leaves the decoder after the node. */
static int audit_node(struct audit *audit, size_t tree, struct decoder *node, uint32_t depth)
{
    uint64_t size = get_u32(node);
    uint64_t flags = get_u16(node);
    struct slice key = get_bytes(node, get_u16(node));
    if (depth > 1) /* where a leaf has the size and the flags, a branch has a page number */
        return node->failed ? -EUCLEAN : audit_page(audit, tree, size | flags << 32, depth - 1);

    struct slice value = get_bytes(node, flags == NODE_OVERFLOWS ? sizeof(uint64_t) : size);
    TRY(require(!node->failed && flags <= NODE_OVERFLOWS));
    if (flags == NODE_OVERFLOWS)
        TRY(read_overflow(audit, load_u64(value.data), size, &value));
    return tree == TREE_FREE ? audit_free_list(audit, key, value) : audit_block(audit, key, value);
}

/* The nodes must fill the page from `upper` on, each padded to an even size. */
static int audit_page(struct audit *audit, size_t tree, uint64_t number, uint32_t depth)
{
    struct decoder header;
    TRY(enter_page(audit, number, depth > 1 ? PAGE_BRANCH : PAGE_LEAF, &header));
    struct slice page = slice_of(audit->file.data + number * audit->page_size, audit->page_size);
    size_t lower = get_u16(&header);
    size_t upper = get_u16(&header);
    TRY(require(lower > PAGE_HEADER_SIZE && lower % 2 == 0 && lower <= upper));
    size_t filled = 0;
    for (size_t at = PAGE_HEADER_SIZE; at < lower; at += 2) {
        size_t offset = get_u16(&header);
        TRY(require(offset >= upper && offset % 2 == 0 && offset + NODE_HEADER_SIZE <= page.size));
        struct decoder node = decoder_of(slice_after(page, offset));
        TRY(audit_node(audit, tree, &node, depth));
        filled += (page.size - offset - node.rest.size + 1) / 2 * 2;
    }
    return require(upper + filled == page.size);
}

static int audit_file(void *context)
{
    struct audit *audit = context;
    TRY(choose_meta(audit));
    audit->claimed = calloc(audit->meta.last_page / 8 + 1, 1);
    if (!audit->claimed)
        return -ENOMEM;
    for (size_t i = 0; i < TREES; i++) {
        const struct tree *tree = &audit->meta.trees[i];
        TRY(require(tree->depth <= DEPTH_LIMIT && (tree->root == NO_PAGE) == (tree->depth == 0)));
        TRY(tree->depth ? audit_page(audit, i, tree->root, tree->depth) : 0);
    }
    return require(audit->balance == 0 && audit->meta.last_page < audit->claims + LEAK_LIMIT);
}

int table_audit(int fd)
{
    if (!LAYOUT_IS_KNOWN)
        return 0;
    struct stat status;
    TRY(system_result(fstat(fd, &status)));
    size_t size = (size_t)status.st_size;
    TRY(require(size > 0));
    void *bytes = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    if (bytes == MAP_FAILED)
        return last_error();
    struct audit audit = {.file = slice_of(bytes, size)};
    int result = guard_run(audit_file, &audit); /* a page that cannot be read is a signal */
    free(audit.claimed);
    munmap(bytes, size);
    return result;
}
