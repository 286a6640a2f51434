"""Real agents and scampers on the nodes of a kernel lab, reachable from the test's namespace."""

import json
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import yaml

from monitord.agent.init import AgentFiles, initialise
from probes.backends.agent import AgentProber
from probes.backends.scamper import ScamperProber
from probes.model import Protocol


def wait_until(condition, what, seconds=60, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


def cut_off(lab, node):
    """Partition a node from the test's namespace, until `reconnect`."""
    lab.nft(
        node,
        """table inet partition {
          chain input { type filter hook input priority 0; iifname "mgmt" drop; }
          chain output { type filter hook output priority 0; oifname "mgmt" drop; }
        }""",
    )


def reconnect(lab, node):
    lab.nft(node, "delete table inet partition")


class ProbeCounter:
    """Counts, in the kernel, the IP packets that a node sends into the lab."""

    def __init__(self, lab, node, only=""):
        """`only` is an nftables match."""
        self._lab, self._node = lab, node
        lab.nft(
            node,
            """table inet sent { counter probes {}
              chain output { type filter hook output priority 0; oifname "eth*" ONLY counter name probes; }
            }""".replace("ONLY", only),
        )

    def take(self):
        """The count since the last call."""
        reply = self._lab.run(self._node, "nft", "-j", "reset", "counter", "inet", "sent", "probes")
        return json.loads(reply)["nftables"][-1]["counter"]["packets"]


class LabAgent:
    """A `monitord agent` process for one of the scenario's sources. It dies with the lab.

    `config` overrides keys of its config. It allows the scenario's pool.
    """

    def __init__(self, lab, source, folder, *, port=9972, **config):
        self.lab, self.name, self.node = lab, source, lab.scenario.sources[source].node
        self.address = (lab.attach(self.node), port)
        self.url = "https://{}:{}".format(*self.address)
        self.files = AgentFiles.inside(Path(folder, source))
        self.log_file = self.files.config.with_suffix(".log")
        self.process = None
        allow, listen = [str(lab.scenario.pool)], self.url.removeprefix("https://")
        initialise(self.log_file.parent, hosts=[self.address[0]], allow=allow, listen=listen, name=None)
        self.configure(interface=lab.source_config(source).get("interface"), **config)

    @property
    def token(self):
        return self.files.token.read_text().strip()

    @property
    def log(self):
        return self.log_file.read_text()

    @property
    def source_config(self):
        """The entry for the daemon's `sources`."""
        secrets = {"token_file": str(self.files.token), "ca_file": str(self.files.certificate)}
        return {"name": self.name, "agent": self.url} | secrets

    def prober(self, **options):
        defaults = {"token": self.token, "ca_file": self.files.certificate}
        return AgentProber(
            self.name, self.url, **defaults | {"rate": 500, "protocol": Protocol.ICMP} | options
        )

    def configure(self, **config):
        self.files.config.write_text(yaml.safe_dump(yaml.safe_load(self.files.config.read_text()) | config))

    def start(self, *, wait=True, wrapper=(), **options):
        """Start several with `wait=False`, then call `wait` on each. It may start again after `kill`."""
        with self.log_file.open("w") as log:
            command = [*wrapper, "monitord", "agent", "-c", str(self.files.config)]
            self.process = self.lab.popen(self.node, *command, stdout=log, stderr=log, **options)
        return self.wait() if wait else self

    def wait(self):
        wait_until(lambda: "listening on" in self.log or self.process.poll() is not None, "the agent")
        assert self.process.poll() is None, self.log
        return self

    def reload(self, **config):
        """Change the config, send SIGHUP, and give what the agent logs in return."""
        self.configure(**config)
        seen = len(self.log)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: any(word in self.log[seen:] for word in ("reloaded", "keeping")), "the reload")
        return self.log[seen:]

    def kill(self):
        self.process.kill()
        self.process.wait()


class LabScamper:
    """A scamper on a source's node: with a control socket of its own, or `remote` behind an sc_remoted
    in the test's namespace. A context manager, which starts and stops them. Needs real root."""

    def __init__(self, lab, source, *, remote, pps=10_000):
        self.lab, self.name, self.node = lab, source, lab.scenario.sources[source].node
        self.process = self.controller = None
        self._remote, self._pps = remote, pps
        # pytest's folders are too long for a socket's name.
        self._folder = tempfile.TemporaryDirectory(prefix="scamper")
        self.socket_path = Path(self._folder.name, f"{source}-*" if remote else "control")
        self._control = ["-U", str(self.socket_path)]

    def __enter__(self):
        try:
            if self._remote:
                self._start_controller()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in filter(None, [self.process, self.controller]):
            process.kill()
            process.wait()
        self._folder.cleanup()

    @property
    def source_config(self):
        return {"name": self.name, "scamper": str(self.socket_path)}

    def prober(self, **options):
        return ScamperProber(
            self.name, self.socket_path, **{"rate": 500, "protocol": Protocol.ICMP} | options
        )

    def start(self):
        """Start scamper, as again after `kill`, and wait for its socket."""
        if not self._remote:
            self.socket_path.unlink(missing_ok=True)
        before = self._sockets()
        command = ["scamper", "-p", str(self._pps), "-M", self.name, *self._control]
        self.process = self.lab.popen(self.node, *command, stderr=subprocess.DEVNULL)
        wait_until(lambda: any(map(_accepts, self._sockets() - before)), "scamper's socket", 20)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _sockets(self):
        return set(self.socket_path.parent.glob(self.socket_path.name))

    def _start_controller(self):
        with socket.socket(type=socket.SOCK_DGRAM) as finder:
            finder.connect((self.lab.attach(self.node), 9))
            endpoint = f"{finder.getsockname()[0]}:31337"
        self.controller = subprocess.Popen(["sc_remoted", "-P", endpoint, "-U", self._folder.name])
        self._control = ["-R", endpoint]
        listening = ["ss", "-Hltn", "src", endpoint]
        wait_until(lambda: subprocess.check_output(listening), "sc_remoted", 20)


def _accepts(path):
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0
