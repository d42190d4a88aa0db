#include "volume/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

#define ALL 7U

struct acl_entry {
    unsigned tag;
    unsigned permissions;
    uint32_t id;
};

static struct decoder entries_of(struct slice acl)
{
    struct decoder decoder = decoder_of(acl);
    decoder_require(&decoder, get_u32(&decoder) == POSIX_ACL_XATTR_VERSION);
    return decoder;
}

static bool next_entry(struct decoder *decoder, struct acl_entry *entry)
{
    if (decoder->rest.size == 0)
        return false;
    uint32_t first = get_u32(decoder);
    *entry = (struct acl_entry){first & UINT16_MAX, first >> 16 & ALL, get_u32(decoder)};
    return !decoder->failed;
}

/* The mask's permissions, or -1 if there is none. */
static int find_mask(struct slice acl)
{
    struct acl_entry entry;
    for (struct decoder entries = entries_of(acl); next_entry(&entries, &entry);) {
        if (entry.tag == ACL_MASK)
            return (int)entry.permissions;
    }
    return -1;
}

/* Where in the mode an entry shows, or -1. */
static int mode_shift(unsigned tag, bool masked)
{
    if (tag == ACL_USER_OBJ)
        return 6;
    if (tag == (masked ? ACL_MASK : ACL_GROUP_OBJ))
        return 3;
    return tag == ACL_OTHER ? 0 : -1;
}

int acl_to_mode(struct slice acl, uint32_t *mode)
{
    bool masked = find_mask(acl) >= 0;
    struct decoder entries = entries_of(acl);
    for (struct acl_entry entry; next_entry(&entries, &entry);) {
        int shift = mode_shift(entry.tag, masked);
        if (shift >= 0)
            *mode = (*mode & ~(ALL << shift)) | entry.permissions << shift;
    }
    return entries.failed ? -EINVAL : masked;
}

int acl_with_mode(struct slice acl, uint32_t mode, struct buffer *result)
{
    bool masked = find_mask(acl) >= 0;
    buffer_clear(result);
    put_u32(result, POSIX_ACL_XATTR_VERSION);
    struct decoder entries = entries_of(acl);
    for (struct acl_entry entry; next_entry(&entries, &entry);) {
        int shift = mode_shift(entry.tag, masked);
        put_u32(result, entry.tag | (shift < 0 ? entry.permissions : mode >> shift & ALL) << 16);
        put_u32(result, entry.id);
    }
    return entries.failed ? -EINVAL : buffer_status(result);
}

bool acl_permits(struct slice acl, uint32_t file_gid, const struct caller *caller, unsigned want)
{
    unsigned mask = (unsigned)find_mask(acl) & ALL;
    bool in_a_group = false;
    struct acl_entry entry;
    for (struct decoder entries = entries_of(acl); next_entry(&entries, &entry);) {
        bool grants = (entry.permissions & mask & want) == want;
        if (entry.tag == ACL_USER && entry.id == caller->actor.uid)
            return grants;
        if ((entry.tag == ACL_GROUP_OBJ || entry.tag == ACL_GROUP) &&
            caller_in_group(caller, entry.tag == ACL_GROUP ? entry.id : file_gid)) {
            if (grants)
                return true;
            in_a_group = true;
        }
        if (entry.tag == ACL_OTHER)
            return !in_a_group && (entry.permissions & want) == want;
    }
    return false;
}
