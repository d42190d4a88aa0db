#include "sync/remote/s3_xml.h"

#include <expat.h>

#include "sync/remote/address.h"

#define PATH_LIMIT 256
#define TEXT_LIMIT (8 * KIB)

/* Called at the end of each element, with its path, such as /Error/Code, and its text. */
typedef int (*element_fn)(void *context, struct slice path, struct slice text);

struct reader {
    XML_Parser parser;
    element_fn element;
    void *context;
    struct buffer path;
    struct buffer text;
    int result;
};

static void note(struct reader *reader, int result)
{
    if (result < 0 && reader->result == 0) {
        reader->result = result;
        XML_StopParser(reader->parser, XML_FALSE);
    }
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct reader *reader = context;
    buffer_clear(&reader->text);
    if (reader->path.size + strlen(name) >= PATH_LIMIT) {
        note(reader, -EPROTO);
        return;
    }
    put_u8(&reader->path, '/');
    put_bytes(&reader->path, slice_text(name));
    note(reader, buffer_status(&reader->path));
}

static void on_text(void *context, const char *text, int size)
{
    struct reader *reader = context;
    if (reader->text.size + (size_t)size > TEXT_LIMIT) {
        note(reader, -EPROTO);
        return;
    }
    put_bytes(&reader->text, slice_of(text, (size_t)size));
    note(reader, buffer_status(&reader->text));
}

static void on_end(void *context, const char *name)
{
    struct reader *reader = context;
    if (reader->result < 0)
        return;
    note(reader, reader->element(reader->context, buffer_slice(&reader->path),
                                 buffer_slice(&reader->text)));
    reader->path.size -= strlen(name) + 1;
    buffer_clear(&reader->text);
}

/* Without a document type there are no entities to expand. */
static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    note(context, -EPROTO);
}

static int read_xml(struct slice xml, element_fn element, void *context)
{
    if (xml.size == 0 || xml.size > S3_LISTING_LIMIT)
        return -EPROTO;
    struct reader reader = {XML_ParserCreate("UTF-8"), .element = element, .context = context};
    if (!reader.parser)
        return -ENOMEM;
    XML_SetUserData(reader.parser, &reader);
    XML_SetElementHandler(reader.parser, on_start, on_end);
    XML_SetCharacterDataHandler(reader.parser, on_text);
    XML_SetStartDoctypeDeclHandler(reader.parser, on_doctype);
    enum XML_Status status = XML_Parse(reader.parser, (const char *)xml.data, (int)xml.size, true);
    XML_ParserFree(reader.parser);
    buffer_free(&reader.path);
    buffer_free(&reader.text);
    TRY(reader.result);
    return status == XML_STATUS_OK ? 0 : -EPROTO;
}

struct page_reader {
    struct slice prefix;
    struct listing *page;
    struct buffer key;
    uint64_t size;
    bool has_size;
    bool is_truncated;
    bool is_last;
};

static int parse_size(struct slice text, uint64_t *size)
{
    if (text.size == 0 || text.size > 18)
        return -EPROTO;
    *size = 0;
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < '0' || text.data[i] > '9')
            return -EPROTO;
        *size = *size * 10 + (uint64_t)(text.data[i] - '0');
    }
    return 0;
}

static int end_object(struct page_reader *reader)
{
    struct slice key = buffer_slice(&reader->key);
    if (!key.size || !reader->has_size || !slice_starts(key, reader->prefix))
        return -EPROTO;
    reader->has_size = false;
    buffer_clear(&reader->key);
    return listing_add(reader->page, slice_after(key, reader->prefix.size), reader->size);
}

static int on_listing_element(void *context, struct slice path, struct slice text)
{
    struct page_reader *reader = context;
    if (slice_is(path, "/ListBucketResult/Contents/Key"))
        return buffer_set(&reader->key, text);
    if (slice_is(path, "/ListBucketResult/Contents/Size")) {
        reader->has_size = true;
        return parse_size(text, &reader->size);
    }
    if (slice_is(path, "/ListBucketResult/Contents"))
        return end_object(reader);
    if (slice_is(path, "/ListBucketResult/NextContinuationToken"))
        return buffer_set(&reader->page->token, text);
    if (slice_is(path, "/ListBucketResult/IsTruncated")) {
        reader->is_truncated = slice_is(text, "true");
        reader->is_last = slice_is(text, "false");
    }
    return 0;
}

int s3_parse_listing(struct slice xml, const char *prefix, struct listing *page)
{
    struct page_reader reader = {.prefix = slice_text(prefix), .page = page};
    int result = read_xml(xml, on_listing_element, &reader);
    buffer_free(&reader.key);
    TRY(result);
    if (reader.is_last)
        buffer_clear(&page->token);
    return reader.is_last || (reader.is_truncated && page->token.size) ? 0 : -EPROTO;
}

static int on_error_element(void *context, struct slice path, struct slice text)
{
    char *code = context;
    if (slice_is(path, "/Error/Code") && text.size < S3_CODE_SIZE && is_made_of(text, ".")) {
        slice_copy(code, text);
        code[text.size] = 0;
    }
    return 0;
}

void s3_parse_error(struct slice xml, char code[S3_CODE_SIZE])
{
    code[0] = 0;
    if (read_xml(xml, on_error_element, code) < 0)
        code[0] = 0;
}
