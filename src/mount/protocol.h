/*
 * How a program talks to a running mount.
 *
 * 1. It reads the extended attribute PROTOCOL_ATTRIBUTE of any directory in the mount. The value is
 *    a JSON object: "socket", the name of the daemon's abstract Unix socket, without the leading
 *    zero byte; "pid" and "owner" of the daemon; and "place", which says where that directory is.
 * 2. It connects and sends one request: a JSON object on one line, at most PROTOCOL_REQUEST_LIMIT
 *    bytes. "command" says what to do, "place" is passed on as it was read, and "path" is the rest
 *    of the user's path below that directory ("" for the directory itself), which need not exist.
 * 3. It reads JSON objects, one a line: any number of {"row": {…}}, then either {"done": {…}} or
 *    {"error": TEXT, "errno": N}. Anything else, or an early end, means the daemon failed.
 *    A row {"progress": {"stage", "done", "total"}} may come at any time, and is no result.
 *
 * Names follow base/json.h. A moment travels as the text of volume/moment.h; a client turns times
 * into Unix times first, because its zone and not the daemon's applies. Times in replies are
 * "time_ns", nanoseconds since 1970. The daemon trusts only the socket's peer credentials.
 */
#pragma once

#define PROTOCOL_ATTRIBUTE "system.yore.control"
#define PROTOCOL_REQUEST_LIMIT 65536
