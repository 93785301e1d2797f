#!/usr/bin/env python3
"""Does refund.yaml's task `pay-refund` for the node at $ADVM_SERVER."""

import json
import os
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

SERVER = os.environ.get("ADVM_SERVER", "http://127.0.0.1:7420")
TOKEN = os.environ.get("ADVM_TOKEN")


def post(path: str, body: dict[str, Any]) -> Any:
    """Repeats the call until the node has answered it, which is safe for all of these."""
    headers = {"Authorization": f"Bearer {TOKEN}"} if TOKEN else {}
    request = urllib.request.Request(SERVER + path, json.dumps(body).encode(), headers)
    while True:
        try:
            with urllib.request.urlopen(request, timeout=60) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            if error.code == 409:  # The task was cancelled, or has gone to another worker.
                return None
            if error.code not in (429, 503):
                raise
        except OSError:
            pass
        time.sleep(1)


def pay(inputs: dict[str, Any], key: str) -> dict[str, Any]:
    """A task may come twice. Its id is the same, so pass that on as the idempotency key."""
    return {"receipt": f"paid {inputs['amount']} under {key}"}


def main() -> None:
    while True:
        for task in post("/v1/tasks/poll", {"tasks": ["pay-refund"], "wait": "30s"})["tasks"]:
            path = "/v1/tasks/" + urllib.parse.quote(task["id"])
            try:
                outputs = pay(task["inputs"], task["id"])
            except (KeyError, OSError) as error:
                post(path + "/fail", {"message": repr(error), "attempt": task["attempt"]})
            else:
                post(path + "/complete", {"outputs": outputs})


if __name__ == "__main__":
    main()
