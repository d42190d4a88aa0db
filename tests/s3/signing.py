"""AWS Signature Version 4, so that tests can reach the gateway without yore."""

import hashlib
import hmac
import time
from urllib.parse import quote

ACCESS_KEY = "test"
SECRET_KEY = "testtest"


def target_of(path, query):
    """The request target, in the canonical form that is signed."""
    pairs = "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted(query.items()))
    return quote(path) + ("?" + pairs if pairs else "")


def signed(method, target, headers):
    """`headers`, which has host and lower-case names, with a signature over them all."""
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    scope = f"{stamp[:8]}/us-east-1/s3/aws4_request"
    headers = {"x-amz-content-sha256": "UNSIGNED-PAYLOAD", **headers, "x-amz-date": stamp}
    names = sorted(headers)
    path, _, query = target.partition("?")
    request = "\n".join([method, path, query, *(f"{name}:{headers[name]}" for name in names),
                         "", ";".join(names), headers["x-amz-content-sha256"]])
    digest = hashlib.sha256(request.encode()).hexdigest()
    key = f"AWS4{SECRET_KEY}".encode()
    for part in [*scope.split("/"), f"AWS4-HMAC-SHA256\n{stamp}\n{scope}\n{digest}"]:
        key = hmac.digest(key, part.encode(), "sha256")
    return {**headers, "authorization": f"AWS4-HMAC-SHA256 Credential={ACCESS_KEY}/{scope}, "
                                        f"SignedHeaders={';'.join(names)}, Signature={key.hex()}"}
