/* Changes and their facts, and how they are written in the body of a record. */
#pragma once

#include <time.h>

#include "store/record.h"

#define CHANGE_LIMIT ((UINT64_C(1) << 48) - 1) /* change numbers start at 1 and stay below this */
#define INO_LIMIT (UINT64_C(1) << 63)
#define FILE_SIZE_LIMIT ((uint64_t)INT64_MAX)
#define NAME_LIMIT 255
#define SETTING_KEY_LIMIT 320
#define VALUE_LIMIT (64 * KIB)
#define PROGRAM_SIZE 16
#define TYPE_SHIFT 12 /* of the S_IFMT bits */

#define MAIN_LINE 0
#define ROOT_INO 1

/* What the actor asked for. It describes a change; only the facts give it effect. */
enum op {
    OP_INIT = 1,
    OP_CREATE,
    OP_MKDIR,
    OP_SYMLINK,
    OP_MKNOD,
    OP_LINK,
    OP_UNLINK,
    OP_RMDIR,
    OP_RENAME,
    OP_EXCHANGE,
    OP_WRITE,
    OP_TRUNCATE,
    OP_ALLOCATE,
    OP_COPY,
    OP_CHMOD,
    OP_CHOWN,
    OP_UTIMES,
    OP_SETXATTR,
    OP_REMOVEXATTR,
    OP_IMPORT,
    OP_SCAN,
    OP_RESTORE,
    OP_UNDO,
    OP_MERGE,
    OP_SNAPSHOT,
    OP_CLONE,
    OP_POLICY,
    OP_PRUNE,
    OP_PURGE,
    OP_SYNC,
    OP_REPAIR,
    OP_END,
};

const char *op_name(enum op op);

struct actor {
    uint32_t machine;
    uint32_t uid;
    uint32_t pid;
    uint32_t group; /* the process group */
    char program[PROGRAM_SIZE];
};

struct change {
    uint64_t number;
    uint64_t line;
    int64_t time; /* when it took effect on its line */
    int64_t made; /* when its actor made it; earlier than `time` if it came from another machine */
    enum op op;
    struct actor actor;
    uint64_t offset; /* of the bytes that a write, copy or allocation was about */
    uint64_t length;
    struct slice facts; /* encoded */
    struct blob blob;   /* the data that came with it */
};

struct inode {
    uint64_t ino;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links;  /* 0 once it has been removed */
    uint64_t size;   /* of a directory, the number of its entries */
    uint64_t stored; /* how many bytes of a file are not holes */
    uint64_t device;
    struct timespec atime;
    struct timespec mtime;
    struct timespec ctime;
    uint64_t version;  /* the first change of the version that this state belongs to */
    uint64_t previous; /* the change that left the state before this one; 0 for none */
    /* Pruning leaves one dropped state in place of a run of states. Its content is unknown. */
    bool dropped;
    uint64_t folded; /* how many further versions a dropped state stands for */

    /* Derived, and set by queries. */
    uint64_t change;   /* the change that left this state */
    uint64_t versions; /* how many versions it has had, this one included */
    bool suspect;      /* its content builds on a change that was lost to damage */
};

/* Bytes of a file: part of a blob, or a hole. */
struct piece {
    uint64_t offset;
    uint64_t length;
    struct blob blob;
    uint32_t skip; /* where in the blob it starts */
};

/* In a fact that is being written, the address of the change's own data. */
#define OWN_BLOB UINT64_MAX

/* A clone. Its id is the number of the change that made it. */
struct line {
    uint64_t id;
    uint64_t parent;
    uint64_t fork; /* the moment of the parent line that it starts from */
};

enum fact_kind {
    FACT_INODE = 1,
    FACT_NAME,      /* in directory `ino`, `name` is `target` of `type`; target 0 is nothing */
    FACT_RANGE,     /* of file `ino`, `piece` */
    FACT_ATTRIBUTE, /* of `ino`, `name` is `value` if `present`; "" is a symlink's target */
    FACT_LINE,
    FACT_SETTING, /* for the whole volume, `name` is `value` if `present` */
};

/*
 * A change has at most one fact about any inode, name, attribute or setting. Its ranges of one file
 * stand together, in order, and do not overlap.
 */
struct fact {
    enum fact_kind kind;
    uint64_t ino;
    struct slice name;
    union {
        struct inode inode;
        struct piece piece;
        struct line line;
        struct {
            uint64_t target;
            uint32_t type; /* the S_IFMT bits */
        };
        struct {
            bool present;
            struct slice value;
        };
    };
};

/* The first byte of a body. A note is a store's own bookkeeping: it has no number and no past. */
enum body_kind {
    BODY_CHANGE = 1,
    BODY_NOTE,
};

/* Appends all but the facts, which put_fact appends after it. */
void put_change(struct buffer *body, const struct change *change);
void put_fact(struct buffer *body, const struct change *change, const struct fact *fact);

/* An empty value removes the note. */
void put_note(struct buffer *body, struct slice key, struct slice value);

/* These borrow from their input. -EBADMSG if it is not what they decode. */
int change_decode(struct slice body, struct blob blob, struct change *change);
int note_decode(struct slice body, struct slice *key, struct slice *value);

/*
 *     for (struct facts facts = facts_of(change); facts_next(&facts);)
 *         use(&facts.fact);
 *
 * A malformed fact ends the loop and fails `decoder`; change_check tells beforehand.
 */
struct facts {
    const struct change *change;
    struct decoder decoder;
    struct fact fact;
};

struct facts facts_of(const struct change *change);
bool facts_next(struct facts *facts);
int change_check(const struct change *change);

/* The part of an inode fact after its number. The index uses the same encoding. */
void put_inode(struct buffer *buffer, const struct inode *inode, uint64_t change, int64_t time);
void get_inode(struct decoder *decoder, struct inode *inode, uint64_t change, int64_t time);

/* Whether a directory can have an entry of this name. */
bool name_is_valid(struct slice name);
