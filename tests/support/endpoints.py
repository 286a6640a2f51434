"""Endpoints that are hard to please, and a daemon's delivery on a real state file."""

import asyncio
import base64
import contextlib
import json
import ssl
import subprocess
from types import SimpleNamespace
from urllib.request import Request, urlopen

import yaml
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from monitord.agent.certificate import self_signed
from monitord.config import EventSettings
from monitord.daemon.schedule import Scheduler
from monitord.notify.delivery import Timing
from monitord.notify.notifiers import Notifiers
from monitord.store.rows import decode
from monitord.store.store import Store
from tests.support.prometheus import eventually, free_port
from tests.support.published import report, view

QUICK = Timing(first_retry=0.01, longest_retry=0.02, repeat=0.05, patience=0.1, poll=0.02)
PASSWORD = "sésame: 1"
_PASSWORD_BCRYPT = "$2b$04$MbtbjLPbnueWFVZAubv8cOaGzDD6XFNhQC4FKWwzf79f1n9rgJrum"


async def until(check):
    return await asyncio.to_thread(eventually, check, "the delivery")


@contextlib.asynccontextmanager
async def choosy_hook(judge):
    """`judge` takes a body and its size, and gives a status, a response, or None to hang up."""
    hook = SimpleNamespace(judge=judge, asked=[], taken=[])

    async def handle(request):
        raw = await request.content.read()
        hook.asked.append(body := json.loads(raw))
        verdict = hook.judge(body, len(raw))
        if verdict is None:
            request.transport.abort()
        elif verdict == 200:
            hook.taken.append(body)
        return verdict if isinstance(verdict, web.Response) else web.Response(status=verdict or 500)

    async with RawTestServer(handle) as server:
        hook.url = str(server.make_url("/secret-path"))
        yield hook


class Sender:
    """The daemon's store and notifiers, without its rounds."""

    def __init__(self, folder, endpoint, timing=QUICK):
        self.endpoint, self.store = endpoint, Store(folder)
        self.store.load()
        scheduler = Scheduler()
        self.notifiers, self._running = Notifiers(self.store, view(), scheduler, timing), scheduler.running()

    async def __aenter__(self):
        self.notifiers.follow([self.endpoint])
        await self._running.__aenter__()
        return self

    async def __aexit__(self, *_):
        await self._running.__aexit__(None, None, None)
        self.store.close()

    def reload(self, endpoint):
        self.endpoint = endpoint
        self.notifiers.follow([endpoint])

    def queue(self, *events, changes=()):
        self.store.save(decode([]), list(events), [self.endpoint.url], EventSettings(), 1000.0, changes)
        self.notifiers.wake()

    def publish(self, *troubles, ended=(), time=1000.0):
        """A round with these troubles."""
        self.notifiers.queue_news(report(troubles=troubles, ended_troubles=ended, time=time), [])
        self.queue()

    def confirm(self, *changes, events=(), **fields):
        """A round with these changes of state."""
        time = max((each["time"] for each in (*changes, *events)), default=1000.0)
        self.notifiers.queue_news(report(changes=changes, time=time, **fields), events)
        self.queue(*events, changes=changes)

    @property
    def counts(self):
        """How many are undelivered, and how many of those are set aside."""
        urls = [self.endpoint.url]
        return self.store.undelivered(urls), self.notifiers.outbox.count_set_aside(urls)


class GuardedAlertmanager:
    """A real one that wants TLS, a client certificate and a password. It can be started again."""

    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.url = f"https://127.0.0.1:{self.port}"
        for name in ("server", "client", "stranger"):
            for suffix, content in zip(("pem", "key"), self_signed(["127.0.0.1"]), strict=True):
                (folder / f"{name}.{suffix}").write_bytes(content)
        (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
        tls = {"cert_file": "server.pem", "key_file": "server.key", "client_ca_file": "client.pem"}
        guard = {
            "tls_server_config": tls | {"client_auth_type": "RequireAndVerifyClientCert"},
            "basic_auth_users": {"monitord": _PASSWORD_BCRYPT},
        }
        (folder / "web.yml").write_text(yaml.safe_dump(guard))
        (folder / "am.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
        files = {"ca_file": "server.pem", "cert_file": "client.pem", "key_file": "client.key"}
        self.settings = {
            "alertmanager": self.url,
            "username": "monitord",
            "password_file": folder / "password",
        }
        self.settings |= {key: folder / name for key, name in files.items()}

    def start(self):
        command = ["prometheus-alertmanager", f"--web.listen-address=127.0.0.1:{self.port}"]
        command += ["--cluster.listen-address=", "--config.file=am.yml", "--web.config.file=web.yml"]
        with (self.folder / "am.log").open("w") as log:
            self.process = subprocess.Popen([*command, "--storage.path=data"], cwd=self.folder, stderr=log)
        eventually(lambda: self.alerts() is not None, "Alertmanager")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def alerts(self):
        """Those that fire."""
        tls = ssl.create_default_context(cafile=self.folder / "server.pem")
        tls.load_cert_chain(self.folder / "client.pem", self.folder / "client.key")
        login = {"Authorization": "Basic " + base64.b64encode(f"monitord:{PASSWORD}".encode()).decode()}
        with urlopen(
            Request(f"{self.url}/api/v2/alerts", headers=login), timeout=30, context=tls
        ) as response:
            return json.load(response)
