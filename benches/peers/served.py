"""nomiss as its users run it: built by the command line, and asked over HTTP."""

import http.client
import io
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow.ipc
from datasets import DataSet
from work import Work

ARROW = "application/vnd.apache.arrow.stream"


@dataclass(frozen=True)
class Served:
    command: list[str]
    folder: Path
    address: str
    process_id: int

    def build(self, data: DataSet) -> dict[str, Any]:
        """Returns what `info` says, and the seconds from starting the command to its exit."""
        source, index = self.folder / f"{data.name}.npy", self.folder / data.name
        np.save(source, data.items)
        build = [*self.command, "build", str(index), str(source), "--metric", data.metric]
        started = time.perf_counter()
        subprocess.run(build, check=True, capture_output=True)
        seconds = time.perf_counter() - started
        source.unlink()
        info = subprocess.check_output([*self.command, "info", str(index), "--json"])
        return {**orjson.loads(info), "seconds": seconds}

    def search(self, work: Work) -> Any:
        """Everything that a client does: encode, connect, post, read and parse."""
        body = io.BytesIO()
        np.save(body, work.queries)
        option = f"k={work.k}" if work.k else f"radius={work.radius}"
        path = f"/v1/indexes/{work.data().name}/search?{option}" + "&columns=true" * work.arrow
        connection = http.client.HTTPConnection(self.address)
        headers = {"Content-Type": "application/x-npy", "Accept": ARROW if work.arrow else "*/*"}
        connection.request("POST", path, body.getbuffer(), headers)
        response = connection.getresponse()
        is_arrow = response.getheader("Content-Type") == ARROW
        content = response.read()
        answer = pyarrow.ipc.open_stream(content).read_all() if is_arrow else orjson.loads(content)
        connection.close()
        if response.status != http.client.OK:
            raise RuntimeError(answer)
        return answer


@contextmanager
def serve(command: list[str], indexes: Path | None = None) -> Iterator[Served]:
    """Serves a folder of indexes, or else an empty one."""
    with tempfile.TemporaryDirectory() as empty:
        folder = str(indexes or empty)
        arguments = [*command, "serve", folder, "--listen", "127.0.0.1:0"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                address = server.stdout.readline().strip().removeprefix("listening on http://")
                yield Served(command, Path(folder), address, server.pid)
            finally:
                server.terminate()
