#!/usr/bin/env python3
"""Does refund.yaml's task `pay-refund` for the node at $ADVM_SERVER."""

import http.client
import json
import os
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

SERVER = os.environ.get("ADVM_SERVER", "http://127.0.0.1:7420")
TOKEN = os.environ.get("ADVM_TOKEN")
MAX_MESSAGE = 4000  # The node keeps no more characters, and refuses a request that is too large.


class Refused(Exception):
    """Holds the node's reason."""


def post(path: str, body: dict[str, Any]) -> Any:
    """Repeats the call until the node has answered it, which is safe for all of these."""
    headers = {"Authorization": f"Bearer {TOKEN}"} if TOKEN else {}
    data = json.dumps(body, allow_nan=False).encode()
    request = urllib.request.Request(SERVER + path, data, headers)
    while True:
        try:
            with urllib.request.urlopen(request, timeout=60) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            if error.code == 409:  # The task was cancelled, or has gone to another worker.
                return None
            if error.code not in (408, 429, 502, 503, 504):
                raise Refused(error.read().decode(errors="replace")) from error
        except (OSError, http.client.HTTPException):
            pass
        time.sleep(1)


def pay(inputs: dict[str, Any], key: str) -> dict[str, Any]:
    """A task may come twice. Its id is the same, so pass that on as the idempotency key."""
    return {"receipt": f"paid {inputs['amount']} under {key}"}


def work_on(task: dict[str, Any]) -> None:
    """Whatever goes wrong is reported, or the task would stay leased and then come back."""
    path = "/v1/tasks/" + urllib.parse.quote(task["id"], safe="")
    try:
        post(path + "/complete", {"outputs": pay(task["inputs"], task["id"])})
    except Exception as error:  # noqa: BLE001
        # Half a character, as in a file name that isn't UTF-8, is written as an escape.
        message = f"{type(error).__name__}: {error}".encode(errors="backslashreplace").decode()
        post(path + "/fail", {"message": message[:MAX_MESSAGE], "attempt": task["attempt"]})


def main() -> None:
    while True:
        for task in post("/v1/tasks/poll", {"tasks": ["pay-refund"], "wait": "30s"})["tasks"]:
            work_on(task)


if __name__ == "__main__":
    main()
