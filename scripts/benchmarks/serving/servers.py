"""Start servers on loopback, and ask them."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import psutil


def read(url, connection=None):
    """An answer's bytes, and the seconds that it took."""
    own = connection or connect(url)
    start = time.perf_counter()
    own.request("GET", url.removeprefix(f"http://{urlsplit(url).netloc}"))
    answer = own.getresponse()
    body, taken = answer.read(), time.perf_counter() - start
    if connection is None:
        own.close()
    if answer.status >= 400:
        raise OSError(f"{answer.status} from {url}: {body[:200]}")
    return body, taken


def connect(url):
    return HTTPConnection(urlsplit(url).netloc, timeout=900)


def fetch(url):
    return json.loads(read(url)[0])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(command, ready, **environment):
    """Start a server on a free loopback port; gives its address and its process."""
    port = free_port()
    arguments = [str(part).replace("PORT", str(port)) for part in command]
    with subprocess.Popen(
        arguments, env=os.environ | environment, stderr=subprocess.DEVNULL
    ) as process:
        try:
            url = f"http://127.0.0.1:{port}"
            for _ in range(600):
                try:
                    read(url + ready)
                    break
                except OSError:
                    if process.poll() is not None:
                        sys.exit(f"{arguments[0]} stopped")
                    time.sleep(0.2)
            yield url, psutil.Process(process.pid)
        finally:
            process.terminate()


def start_popcube(run, *options, **environment):
    """The run's index is read once beforehand, so that the disk is not what is timed."""
    for file in filter(Path.is_file, (run / "index").iterdir()):
        with file.open("rb") as opened:
            while opened.read(1 << 24):
                pass
    command = [sys.executable, "-m", "popcube", "serve", run, "--port", "PORT", *options]
    return running(command, "/health", **environment)


async def load(urls, *, clients, seconds, encoding):
    """Ask until the time or the URLs run out; gives latencies, errors and the time taken."""
    latencies, errors, start = [], [], time.perf_counter()

    async def client(session):
        while time.perf_counter() - start < seconds and (url := next(urls, None)):
            asked = time.perf_counter()
            try:
                async with session.get(url) as answer:
                    await answer.read()
                    if answer.status not in (200, 204):
                        errors.append(f"{answer.status} {url}")
            except (aiohttp.ClientError, TimeoutError) as error:
                errors.append(f"{error!r} {url}")
            latencies.append(time.perf_counter() - asked)

    options = {"headers": {"Accept-Encoding": encoding}, "auto_decompress": False}
    async with aiohttp.ClientSession(**options, read_bufsize=1 << 20) as session:
        await asyncio.gather(*(client(session) for _ in range(clients)))
    return latencies, errors, time.perf_counter() - start


def cpu_seconds(process):
    return sum(sum(each.cpu_times()[:2]) for each in [process, *process.children()])
