/* URLs, credentials and a server's XML. Nothing here makes a connection. */
#include <sys/stat.h>

#include "fixture.h"
#include "sync/remote/address.h"
#include "sync/remote/s3_xml.h"

static void urls_are_resolved(void **state)
{
    assert_ok(chdir("/usr"));
    const char *cases[][2] = {
        {"/mnt//usb/./backup/", "/mnt/usb/backup"},
        {"backup", "/usr/backup"},
        {"../a b", "/usr/../a b"},
        {"file:///mnt/usb", "/mnt/usb"},
        {"/", "/"},
        {"s3://bucket", "s3://bucket"},
        {"s3://bucket//a/b c/", "s3://bucket/a/b c"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_BUFFER url = {0};
        assert_ok(remote_resolve_url(cases[i][0], &url, NULL));
        assert_string_equal(buffer_text(&url), cases[i][1]);
    }
    const char *bad[] = {"",
                         "s3://",
                         "s3:///a",
                         "s3://me:hunter2@bucket/a",
                         "s3://bucket/a/../b",
                         "s3://bucket/a\nb",
                         "s3://bucket/\xff",
                         "ssh://host/a",
                         "file://host/a"};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        AUTO_BUFFER url = {0};
        struct error error = {0};
        assert_int_equal(remote_resolve_url(bad[i], &url, &error), -EINVAL);
        assert_true(error.text[0] && !strstr(error.text, "hunter2"));
    }
}

static void buckets_have_urls(void **state)
{
    const char *cases[][3] = {
        {"plain", "", "https://plain.s3.us-east-1.amazonaws.com"},
        {"a.b", "AWS_REGION=eu-west-1", "https://s3.eu-west-1.amazonaws.com/a.b"},
        {"plain", "AWS_ENDPOINT_URL=http://[::1]:80/", "http://[::1]:80/plain"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_CREDENTIALS credentials;
        AUTO_BUFFER url = {0};
        assert_ok(credentials_from_text(&credentials, slice_text(cases[i][1]), NULL));
        put_bucket_url(&url, cases[i][0], &credentials);
        assert_string_equal(buffer_text(&url), cases[i][2]);
    }
}

static void credentials_come_from_a_private_file(void **state)
{
    struct fixture *f = *state;
    const char *path = fixture_path(f, "credentials");
    write_file(path, "# mine\nexport AWS_ACCESS_KEY_ID = id\r\n\nAWS_SECRET_ACCESS_KEY=\"'a=b \"");
    const mode_t open_modes[] = {0640, 0604, 0620};
    for (size_t i = 0; i < COUNT_OF(open_modes); i++) {
        assert_ok(chmod(path, open_modes[i]));
        assert_fails(credentials_from_file(&f->credentials, path, &f->error), -EPERM, &f->error,
                     "chmod 600");
    }
    assert_ok(chmod(path, 0600));
    assert_ok(credentials_from_file(&f->credentials, path, NULL));
    assert_string_equal(f->credentials.access_key, "id");
    assert_string_equal(f->credentials.secret_key, "'a=b ");

    AUTO_CREDENTIALS copy;
    put_credentials(&f->bytes, &f->credentials);
    assert_ok(credentials_from_text(&copy, buffer_slice(&f->bytes), NULL));
    assert_memory_equal(&copy, &f->credentials, sizeof copy);
    assert_fails(credentials_from_file(&copy, f->folder, &f->error), -EINVAL, &f->error, "regular");
}

static void bad_credentials_are_refused_unshown(void **state)
{
    AUTO_CREDENTIALS credentials;
    struct error error;
    const char *cases[][2] = {
        {"\nhunter2", "line 2"},
        {"AWS_SESSION_TOKEN=hunter2\rHost: b", "AWS_SESSION_TOKEN must be"},
        {"AWS_REGION=hunter2/", "AWS_REGION must be"},
        {"AWS_ENDPOINT_URL=hunter2", "AWS_ENDPOINT_URL must be"},
        {"AWS_ENDPOINT_URL=https://me:hunter2@host", "AWS_ENDPOINT_URL must be"},
        {"AWS_REGION=hunter2-901234567890123456789012345678901234567890123456789012345", "longer"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_fails(credentials_from_text(&credentials, slice_text(cases[i][0]), &error), -EINVAL,
                     &error, cases[i][1]);
        assert_null(strstr(error.text, "hunter2"));
    }
    struct remote *remote;
    assert_fails(remote_open("s3://bucket", NULL, NULL, &remote, &error), -EACCES, &error,
                 "set AWS_ACCESS_KEY_ID");
}

#define PAGE(inside) "<ListBucketResult>" inside "</ListBucketResult>"
#define LAST "<IsTruncated>false</IsTruncated>"
#define OBJECT(key, size) "<Contents><Key>" key "</Key><Size>" size "</Size></Contents>"

static void listings_keep_only_valid_names(void **state)
{
    const char *xml =
        PAGE(OBJECT("p&amp;/../up", "1") OBJECT("p&amp;//root", "2") OBJECT("p&amp;/", "0")
                 OBJECT("p&amp;/a/b", "34") "<IsTruncated>true</IsTruncated>"
                                            "<NextContinuationToken>next</NextContinuationToken>");
    AUTO_LISTING page = {0};
    assert_ok(s3_parse_listing(slice_text(xml), "p&/", &page));
    assert_int_equal(page.objects.count, 1);
    assert_string_equal(page.objects.items[0].name, "a/b");
    assert_int_equal(page.objects.items[0].size, 34);
    assert_string_equal(buffer_text(&page.token), "next");
}

static void doubtful_listings_are_refused(void **state)
{
    const char *cases[] = {
        "",
        "<html>" LAST "</html>",
        "<ListBucketResult>" LAST,
        PAGE(""),
        PAGE("<IsTruncated>true</IsTruncated>"),
        PAGE(LAST OBJECT("q/a", "1")),
        PAGE(LAST OBJECT("p/a", "-1")),
        PAGE(LAST OBJECT("p/a", "99999999999999999999")),
        PAGE(LAST "<Contents><Key>p/a</Key></Contents>"),
        "<!DOCTYPE a [<!ENTITY e \"p/a\">]>" PAGE(LAST OBJECT("&e;", "1")),
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_LISTING page = {0};
        assert_int_equal(s3_parse_listing(slice_text(cases[i]), "p/", &page), -EPROTO);
    }
}

static void error_codes_are_plain_words(void **state)
{
    char code[S3_CODE_SIZE];
    s3_parse_error(slice_text("<Error><Code>SlowDown</Code></Error>"), code);
    assert_string_equal(code, "SlowDown");
    s3_parse_error(slice_text("<Error><Code>run this&#10;</Code></Error>"), code);
    assert_string_equal(code, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(urls_are_resolved),
        cmocka_unit_test(buckets_have_urls),
        FIXTURE_TEST(credentials_come_from_a_private_file),
        cmocka_unit_test(bad_credentials_are_refused_unshown),
        cmocka_unit_test(listings_keep_only_valid_names),
        cmocka_unit_test(doubtful_listings_are_refused),
        cmocka_unit_test(error_codes_are_plain_words),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
