"""`twin run` as a real process."""

import json
import os
import sqlite3
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from contextlib import closing
from pathlib import Path

from connectors.kafka.settings import KafkaSettings
from connectors.kafka.topics import ensure_topics
from tests.support.needs import eventually, free_port

TWIN = [sys.executable, "-m", "twin"]
TOKEN = "let-me-in"


def supervised(folder):
    """The settings of supervised mode, with a token."""
    (folder / "token").write_text(f"{TOKEN}\n")
    return {"control.mode": "supervised", "http.token_file": folder / "token"}


def flags(settings):
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]


def without_timing(cycle):
    return {key: value for key, value in cycle.items() if key != "seconds"}


def json_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


class Daemon:
    """An instance with its own store and port and, unless `kafka.topic_prefix` is given, its own topics."""

    def __init__(self, broker, site, folder, settings=(), environment=()):
        self.broker, self.site, self.folder, self.process = broker, site, Path(folder), None
        self.folder.mkdir(parents=True, exist_ok=True)
        self.environment = dict(environment)
        self.settings = {
            "kafka.bootstrap_servers": broker.address,
            "kafka.topic_prefix": f"twin.{uuid.uuid4().hex[:8]}",
            "state.dir": self.folder / "state",
            "http.port": free_port(),
            **dict(settings),
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def topic(self, name):
        return f"{self.settings['kafka.topic_prefix']}.{name}"

    def command(self, name, *arguments):
        return [*TWIN, name, str(self.site), *map(str, arguments), *flags(self.settings)]

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(self.command("run"), stderr=log, env=os.environ | self.environment)
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(40)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def set_clock_ahead(self, seconds):
        """It must first be called before the process starts."""
        (file := self.folder / "clock").write_text(str(seconds))
        paths = [str(Path(__file__).with_name("wrong_clock")), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.environment |= {"CLOCK_AHEAD_FILE": str(file), "PYTHONPATH": os.pathsep.join(paths)}

    def feed(self, *arguments):
        subprocess.run(self.command("feed", *arguments), check=True, capture_output=True)

    def send(self, values, topic="readings", **options):
        ensure_topics(KafkaSettings(bootstrap_servers=self.broker.address), [self.topic(topic)])
        self.broker.send(self.topic(topic), values, **options)

    def read(self, name):
        return self.broker.read(self.topic(name))

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def logged(self, event):
        return [json.loads(line) for line in self.log.splitlines() if f'"event": "{event}"' in line]

    def cycles_logged(self):
        return [each["cycle"] for each in self.logged("cycle")]

    def stored(self, query):
        with closing(sqlite3.connect(self.settings["state.dir"] / "twin.db")) as database:
            return database.execute(query).fetchall()

    def wait_for_readings(self, count):
        self.wait_until(lambda: self.get("/healthz")[0], "the store")
        self.wait_until(lambda: self.stored("SELECT count(*) FROM readings") == [(count,)], f"{count} readings")

    def wait_until(self, condition, what="the daemon", seconds=120):
        def holds():
            value = condition()
            assert value or self.process.poll() is None, self.log[-3000:]
            return value

        try:
            return eventually(holds, seconds, what)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log[-3000:]}") from None

    def wait_for_cycle(self, time, seconds=120):
        """`time` is the start of the cycle's ISO time, or its clock time."""
        self.wait_until(lambda: any(time in cycle[:19] for cycle in self.cycles_logged()), f"cycle {time}", seconds)

    def wait_until_ready(self):
        self.wait_until(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    @property
    def address(self):
        return f"http://127.0.0.1:{self.settings['http.port']}"

    def post(self, route, body, token=TOKEN):
        status, text = self.get(f"/api/v1/{route}", "POST", token, body)
        return status, json.loads(text)

    def ask(self, route):
        return json.loads(self.get(f"/api/v1/{route}")[1])

    def get(self, path, method="GET", token=None, body=None):
        content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        request = urllib.request.Request(self.address + path, content, headers, method=method)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metric(self, name, *labels):
        """The sum of the series whose line has every one of `labels`."""
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith((f"{name}{{", f"{name} "))]
        return sum(float(line.split()[-1]) for line in lines if all(label in line for label in labels))
