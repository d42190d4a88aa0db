"""A real Ceph S3 gateway on loopback, with its data in memory."""

import contextlib
import http.client
import shutil
import socket
import subprocess
import time
import uuid
from xml.etree import ElementTree

import signing

START_LIMIT = 100

# After the paths, most settings only cut the waits that suit a large cluster.
CONFIGURATION = """
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{monitor_port}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
rgw frontends = beast endpoint=127.0.0.1:{port} tcp_nodelay=1
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
run dir = {folder}
log file = {folder}/$name.log
mon cluster log file = {folder}/cluster.log
admin socket =
mon data = {folder}/mon
osd data = {folder}/osd
rgw data = {folder}
crash dir = {folder}
mon data avail crit = 0
osd objectstore = memstore
memstore device bytes = 2147483648
osd pool default size = 1
osd pool default pg num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
osd class update on start = false
paxos propose interval = 0.01
paxos min wait = 0.001
mon client hunt interval = 0.2
ms initial backoff = 0.02
rgw num control oids = 1
rgw gc max objs = 1
rgw lc max objs = 1
rgw reshard num logs = 1
rgw data log num shards = 1
rgw override bucket index max shards = 1
rgw dynamic resharding = false
rgw enable lc threads = false
rgw run sync thread = false
rgw thread pool size = 32
"""


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                   for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def environment_for(endpoint):
    """The variables that lead yore to a server."""
    return {"AWS_ENDPOINT_URL": endpoint, "AWS_ACCESS_KEY_ID": signing.ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": signing.SECRET_KEY}


class Gateway(contextlib.AbstractContextManager):
    def __init__(self, folder):
        self.folder = folder
        self.monitor_port, self.port = free_ports(2)
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self.environment = environment_for(self.endpoint)
        self.daemons = []

    def start(self):
        assert shutil.which("radosgw"), "Ceph is missing: run scripts/install-packages test"
        fsid = str(uuid.uuid4())
        (self.folder / "ceph.conf").write_text(CONFIGURATION.format(fsid=fsid, **vars(self)))
        for name in ("mon", "osd"):
            (self.folder / name).mkdir()
        monitors = self.folder / "monmap"
        self._run("monmaptool", "--create", "--addv", "a", f"[v2:127.0.0.1:{self.monitor_port}]",
                  "--fsid", fsid, monitors)
        self._run("ceph-mon", "--mkfs", "-i", "a", "--monmap", monitors)
        self._spawn("ceph-mon", "-i", "a")
        self._run("ceph-osd", "-i", "0", "--mkfs", "--no-mon-config")
        self._run("ceph", "osd", "create")
        self._spawn("ceph-osd", "-i", "0")
        self._run("radosgw-admin", "user", "create", "--uid=test", "--display-name=test",
                  "--max-buckets=0", f"--access-key={signing.ACCESS_KEY}",
                  f"--secret={signing.SECRET_KEY}")
        self._spawn("radosgw", "-n", "client.admin")
        self._wait_until_serving()
        return self

    def __exit__(self, *exception):
        for daemon in self.daemons:
            daemon.kill()
            daemon.wait()

    def _command(self, program, *arguments):
        # Should the tests be killed, the kernel ends the daemons too.
        return ["setpriv", "--pdeathsig", "KILL", program, "-c", self.folder / "ceph.conf",
                *arguments]

    def _logs(self):
        return "\n".join(f"{log.name}:\n{log.read_text(errors='replace')[-2000:]}"
                         for log in sorted(self.folder.glob("*.log")))

    def _run(self, *command):
        done = subprocess.run(self._command(*command), capture_output=True, text=True,
                              timeout=START_LIMIT)
        assert done.returncode == 0, f"{command[0]} failed: {done.stderr}\n{self._logs()}"

    def _spawn(self, *command):
        with open(self.folder / "daemons.log", "a") as log:
            self.daemons.append(subprocess.Popen(self._command(*command, "-f"), stdout=log,
                                                 stderr=log, stdin=subprocess.DEVNULL))

    def _wait_until_serving(self):
        deadline = time.monotonic() + START_LIMIT
        while time.monotonic() < deadline and all(d.poll() is None for d in self.daemons):
            with contextlib.suppress(ConnectionError):
                if self.request("GET", "/")[0] == 200:
                    return
            time.sleep(0.05)
        raise AssertionError(f"the gateway did not start\n{self._logs()}")

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def request(self, method, path, query=None, body=None):
        """Returns the status and body of the reply to a signed request."""
        target = signing.target_of(path, query or {})
        headers = signing.signed(method, target, {"host": f"127.0.0.1:{self.port}"})
        with contextlib.closing(self.connect()) as connection:
            connection.request(method, target, body, headers)
            reply = connection.getresponse()
            return reply.status, reply.read()


class Place:
    """A prefix in a bucket: the URL to give to yore, and its objects behind yore's back."""

    def __init__(self, gateway, bucket, prefix):
        self.gateway = gateway
        self.bucket = bucket
        self.prefix = prefix
        self.url = f"s3://{bucket}/{prefix}"

    def _request(self, method, path, **options):
        status, body = self.gateway.request(method, f"/{self.bucket}/{path}", **options)
        assert status in (200, 204), body
        return body

    def get(self, name):
        return self._request("GET", f"{self.prefix}/{name}")

    def put(self, name, body):
        self._request("PUT", f"{self.prefix}/{name}", body=body)

    def delete(self, name):
        self._request("DELETE", f"{self.prefix}/{name}")

    def names(self):
        names = []
        query = {"list-type": "2", "prefix": self.prefix + "/"}
        while True:
            page = ElementTree.fromstring(self._request("GET", "", query=query))
            keys = [key.text for key in page.iterfind("{*}Contents/{*}Key")]
            names += [key.removeprefix(self.prefix + "/") for key in keys]
            if page.findtext("{*}IsTruncated") == "false":
                return names
            query["start-after"] = keys[-1]
