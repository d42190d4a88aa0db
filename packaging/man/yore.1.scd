yore(1)

# NAME

yore - a file system that keeps every change

# SYNOPSIS

*yore* _COMMAND_ [_ARGUMENT_...]

*yore mount* _DIR_++
*cat* _FILE_@_MOMENT_

# DESCRIPTION

*yore mount* makes a directory remember every write. Any program can then read
the past by path: _NAME_@_MOMENT_ is what that path held at that moment. A real
name always wins, and history is never listed unasked.

A command's _PATH_ defaults to the working directory, and names the volume that
holds it. Options may stand anywhere. Every listing takes *--json* and then prints
JSON Lines. What changes data takes *--dry-run*. What drops history by name or
by date asks first, and without a terminal needs *--yes*.

# MOMENTS

*r1042*
	Just after that change, as *yore log* numbers them.

*~1*, *~3*
	So many saves ago. For a removed file, *~1* is its last content.

*30s-ago*, *10min-ago*, *2h-ago*, *3d-ago*, *1w-ago*, *yesterday*, *lastweek*, *lastmonth*
	Relative to now. Commands also take "10 minutes ago" and 14:05.

*2026-12-21*, *2026-12-21-14-05-09*, *2026-12-21T14:05+01:00*, *1797824484.25*
	A date, which is local unless it has a zone, or a Unix time.

*before-upgrade*
	A snapshot.

*now*
	The present, held still for one command while writers go on.

A directory's moment holds for all below it, and .@_MOMENT_ is the directory itself.

# COMMANDS

; COMMANDS
# FILES

_PATH_@versions
	The old versions of a file, or of a directory's entries.

*.verdisplay*
	Makes its directory list old versions beside the current files.

*.yore*
	In a mounted volume's root, and unlisted: at/_MOMENT_, snapshots/_NAME_ and
	the writable clones/_NAME_. In an unmounted directory: its store.

# ENVIRONMENT

*YORE_PASSPHRASE*
	The passphrase of a remote.

*AWS_ACCESS_KEY_ID*, *AWS_SECRET_ACCESS_KEY*, *AWS_ENDPOINT_URL*, *AWS_REGION*
	How to reach an S3 remote. *AWS_SESSION_TOKEN* and *AWS_CA_BUNDLE* apply too.

*YORE_PAGER*, *PAGER*
	The pager of *log* and *diff*, by default *less*(1). Empty means none.

*TMPDIR*
	Where *check* builds the indexes of an unmounted store, by default /var/tmp.

*NO_COLOR*
	Turns colour off.

# EXIT STATUS

0 when done; 1 after a failure, when damage was found or when conflicts are
left; 2 for wrong usage.

# SEE ALSO

*libyore*(3), *mount.yore*(8), *fusermount3*(1)
