/* An S3 server's XML. Whatever it says, no name that comes out can leave a directory. */
#include <assert.h>

#include "sync/remote/s3_xml.h"

static void check(struct slice xml)
{
    AUTO_LISTING page = {0};
    int result = s3_parse_listing(xml, "p/", &page);
    assert(result == 0 || result == -EPROTO);
    for (size_t i = 0; i < page.objects.count; i++) {
        const char *name = page.objects.items[i].name;
        assert(name[0] && name[0] != '/' && !strchr(name, '.'));
    }
    char code[S3_CODE_SIZE];
    s3_parse_error(xml, code);
    assert(strlen(code) < S3_CODE_SIZE);
}

/* The input alone, then in each gap of a valid reply, so that no seeds are needed. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check(slice_of(data, size));
    const char *parts[] = {
        "<ListBucketResult><Contents><Key>p/",
        "a</Key><Size>",
        "1</Size></Contents>",
        "<IsTruncated>true</IsTruncated><NextContinuationToken>",
        "t</NextContinuationToken></ListBucketResult>",
    };
    for (size_t gap = 1; gap < COUNT_OF(parts); gap++) {
        AUTO_BUFFER xml = {0};
        for (size_t i = 0; i < COUNT_OF(parts); i++) {
            put_bytes(&xml, slice_of(data, i == gap ? size : 0));
            put_bytes(&xml, slice_text(parts[i]));
        }
        check(buffer_slice(&xml));
    }
    return 0;
}
