/* What can go wrong with a directory and not with S3. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/io.h"
#include "file_system.h"
#include "fixture.h"

static int count_name(void *context, const char *name)
{
    ++*(int *)context;
    return 0;
}

static int count_entries(struct fixture *f, const char *folder)
{
    int count = 0;
    assert_ok(list_folder(AT_FDCWD, fixture_path(f, folder), count_name, &count));
    return count;
}

static void move(struct fixture *f, const char *from, const char *to)
{
    AUTO_CLOSE int folder = open(f->folder, O_RDONLY | O_CLOEXEC);
    assert_ok(renameat(folder, from, folder, to));
}

static int put_x(struct fixture *f, struct remote *remote, const char *name)
{
    return remote_put(remote, PATIENT, name, slice_text("x"), &f->error);
}

static void assert_unreachable(struct fixture *f)
{
    struct error *error = &f->error;
    assert_fails(put_x(f, f->remote, "a/b"), -EHOSTUNREACH, error, "is its disk mounted?");
    assert_int_equal(remote_create(f->remote, PATIENT, "c", slice_text("x"), NULL), -EHOSTUNREACH);
    assert_int_equal(remote_get(f->remote, BRIEF, "a/b", KIB, &f->bytes, NULL), -EHOSTUNREACH);
    assert_int_equal(remote_list(f->remote, BRIEF, "", "", NULL, NULL, NULL), -EHOSTUNREACH);
    assert_int_equal(remote_delete(f->remote, BRIEF, "a/b", NULL), -EHOSTUNREACH);
    assert_int_equal(remote_probe(f->remote, NULL), -EHOSTUNREACH);
}

static void an_unplugged_disk_is_not_empty(void **state)
{
    struct fixture *f = *state;
    put_text(f, "a/b", "kept");
    move(f, "remote", "unplugged");
    assert_unreachable(f);
    assert_ok(mkdir(fixture_path(f, "remote"), 0755));
    assert_unreachable(f);
    assert_int_equal(count_entries(f, "remote"), 0);
    move(f, "unplugged", "remote");
    assert_object(f, "a/b", "kept");
}

static int prepare_at(struct fixture *f, const char *name)
{
    AUTO_REMOTE *remote = NULL;
    assert_ok(remote_open(fixture_path(f, name), NULL, NULL, &remote, NULL));
    return remote_prepare(remote, &f->error);
}

static void only_a_fitting_place_is_prepared(void **state)
{
    struct fixture *f = *state;
    assert_fails(prepare_at(f, "usb/backup"), -EHOSTUNREACH, &f->error, "directory above");
    assert_fails(prepare_at(f, "."), -ENOTEMPTY, &f->error, "other files");
    assert_int_equal(count_entries(f, "."), 1);
    assert_ok(mkdir(fixture_path(f, "disk"), 0755));
    assert_ok(mkdir(fixture_path(f, "disk/lost+found"), 0700));
    assert_ok(prepare_at(f, "disk"));
    put_text(f, "a", "kept");
    assert_ok(prepare_at(f, "remote"));
    assert_object(f, "a", "kept");
}

static void nothing_leads_out_of_the_directory(void **state)
{
    struct fixture *f = *state;
    assert_ok(mkdir(fixture_path(f, "outside"), 0755));
    write_file(fixture_path(f, "outside/file"), "private");
    assert_ok(symlink("../outside", fixture_path(f, "remote/folder")));
    assert_ok(symlink("../outside/file", fixture_path(f, "remote/link")));
    assert_ok(mkfifo(fixture_path(f, "remote/pipe"), 0600));
    write_file(fixture_path(f, "remote/Not a name"), "");
    assert_listing(f, "", "", "");
    const char *names[] = {"folder/file", "link", "pipe"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_int_equal(remote_get(f->remote, BRIEF, names[i], KIB, &f->bytes, NULL), -EPROTO);
    assert_fails(put_x(f, f->remote, "folder/new"), -EPROTO, &f->error, "in its way");
    assert_int_equal(remote_delete(f->remote, BRIEF, "folder/file", NULL), -EPROTO);
    put_text(f, "link", "replaced");
    assert_int_equal(count_entries(f, "outside"), 1);
    struct stat status;
    assert_ok(stat(fixture_path(f, "outside/file"), &status));
    assert_int_equal(status.st_size, strlen("private"));
}

static void a_lost_link_reply_is_recognised(void **state)
{
    struct fixture *f = *state;
    file_system.loses_link_replies = true;
    int first = remote_create(f->remote, PATIENT, "a", slice_text("one"), NULL);
    int second = remote_create(f->remote, PATIENT, "a", slice_text("two"), NULL);
    file_system.loses_link_replies = false;
    assert_ok(first);
    assert_int_equal(second, -EEXIST);
}

static void every_failed_sync_is_reported(void **state)
{
    struct fixture *f = *state;
    /* The file, then the root, "a" and "a/b". */
    for (int sync = 1; sync <= 4; sync++) {
        file_system.failing_sync = sync;
        assert_fails(put_x(f, f->remote, "a/b/c"), -EIO, &f->error, "cannot write a/b/c");
        assert_listing(f, "", "", sync < 4 ? "" : "a/b/c:1 ");
        assert_int_equal(count_entries(f, "remote/.scratch"), 0);
    }
}

static void end_hang(struct fixture *f)
{
    file_system.hangs = false;
    while (file_system.hanging || count_entries(f, "remote/.scratch"))
        usleep(1000);
}

static void a_hung_mount_times_out(void **state)
{
    struct fixture *f = *state;
    struct remote *remote = fixture_open(f, (struct remote_options){.haste = 1000});
    file_system.hangs = true;
    for (int i = 0; i < 20; i++)
        assert_fails(put_x(f, remote, "a"), -EHOSTUNREACH, &f->error, "does not answer");
    assert_in_range(file_system.hanging, 1, 16);
    remote_close(remote);
    end_hang(f);
    assert_listing(f, "", "", "");
}

static void *cancel_once_hanging(void *remote)
{
    while (!file_system.hanging)
        usleep(1000);
    remote_cancel(remote);
    return NULL;
}

static void a_hung_call_is_cancelled(void **state)
{
    struct fixture *f = *state;
    file_system.hangs = true;
    pthread_t thread;
    assert_ok(pthread_create(&thread, NULL, cancel_once_hanging, f->remote));
    int result = put_x(f, f->remote, "a");
    pthread_join(thread, NULL);
    end_hang(f);
    assert_int_equal(result, -ECANCELED);
}

static void only_old_leftovers_are_swept(void **state)
{
    struct fixture *f = *state;
    write_file(fixture_path(f, "remote/.scratch/new"), "half");
    write_file(fixture_path(f, "remote/.scratch/old"), "half");
    assert_ok(utimensat(AT_FDCWD, buffer_text(&f->path), (struct timespec[2]){{1, 0}, {1, 0}}, 0));
    AUTO_REMOTE *remote = fixture_open(f, (struct remote_options){0});
    assert_ok(put_x(f, remote, "a"));
    assert_int_equal(count_entries(f, "remote/.scratch"), 1);
    assert_ok(access(fixture_path(f, "remote/.scratch/new"), F_OK));
}

static mode_t mode_of(struct fixture *f, const char *name)
{
    struct stat status;
    assert_ok(stat(fixture_path(f, name), &status));
    return status.st_mode & 0777;
}

static void objects_are_as_open_as_the_directory(void **state)
{
    struct fixture *f = *state;
    put_text(f, "private", "x");
    assert_int_equal(mode_of(f, "remote/private"), 0600);
    assert_ok(chmod(fixture_path(f, "remote"), 0770));
    put_text(f, "group/object", "x");
    assert_int_equal(mode_of(f, "remote/group"), 0770);
    assert_int_equal(mode_of(f, "remote/group/object"), 0660);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(an_unplugged_disk_is_not_empty),
        FIXTURE_TEST(only_a_fitting_place_is_prepared),
        FIXTURE_TEST(nothing_leads_out_of_the_directory),
        FIXTURE_TEST(a_lost_link_reply_is_recognised),
        FIXTURE_TEST(every_failed_sync_is_reported),
        FIXTURE_TEST(a_hung_mount_times_out),
        FIXTURE_TEST(a_hung_call_is_cancelled),
        FIXTURE_TEST(only_old_leftovers_are_swept),
        FIXTURE_TEST(objects_are_as_open_as_the_directory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
