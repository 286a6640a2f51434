"""The installed `monitord` command, run as a user would."""

import json
import re
import signal
import subprocess
import urllib.error
import urllib.request

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.fleet import wait_until
from tests.support.lab.truth import Truth
from tests.support.networks import owner
from tests.support.rounds import receivers_below


def monitord(*arguments, status=0, **options):
    done = subprocess.run(
        ["monitord", *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def write_config(folder, settings):
    """Replaces the file in one step, as the daemon may be watching it."""
    folder.mkdir(exist_ok=True)
    (folder / "new.yml").write_text(yaml.safe_dump(json.loads(json.dumps(settings, default=str))))
    return (folder / "new.yml").rename(folder / "monitord.yml")


class RunningDaemon:
    """`with RunningDaemon(tmp_path, settings_for(lab)) as daemon:` starts it and waits for a topology."""

    def __init__(self, folder, settings, *, prefix=(), **popen_options):
        self.folder, self._prefix, self._popen_options = folder, prefix, popen_options
        self.settings = {
            "interval": 0.3,
            "listen": "127.0.0.1:0",
            "state_dir": "state",
            "reverse_dns": False,
        } | settings
        self.config = write_config(folder, self.settings)
        self.process = None

    def __enter__(self):
        try:
            self.start()
            wait_until(lambda: self.status("/-/ready") == 200, "the first round")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.log)

    def start(self):
        with open(self.folder / "daemon.log", "w") as log:
            command = [*self._prefix, "monitord", "run", "-c", self.config]
            self.process = subprocess.Popen(command, stderr=log, **self._popen_options)

        def listening():
            assert self.process.poll() is None, self.log
            return re.search(r"serving on (\S+)/", self.log)

        self.url = wait_until(listening, "the daemon to listen")[1]

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(30)

    def reconfigure(self, **changes):
        """Rewrite the config, and wait until the daemon has read it."""
        reloads = self.log.count("reloaded")
        self.settings |= changes
        write_config(self.folder, self.settings)
        wait_until(lambda: self.log.count("reloaded") > reloads, "the reload")

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text()

    def get(self, path):
        with urllib.request.urlopen(self.url + path, timeout=30) as response:
            return response.read().decode()

    def status(self, path):
        try:
            self.get(path)
        except urllib.error.HTTPError as error:
            return error.code
        return 200

    def topology(self):
        return json.loads(self.get("/api/v1/topology"))

    def events(self):
        return json.loads(self.get("/api/v1/events?limit=1000"))["events"][::-1]

    def metric(self, name, *labels):
        """The samples of one name, by the values of these labels."""
        families = text_string_to_metric_families(self.get("/metrics"))
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return {tuple(sample.labels[label] for label in labels): sample.value for sample in samples}

    def changes(self, name="monitord_join_changes_total"):
        return {pair: count for pair, count in self.metric(name, "source", "receiver").items() if count}

    def wait_rounds(self, count):
        """Wait until this many rounds have both begun and ended."""

        def done():  # parsing the whole scrape, many times a second, would cost more than the rounds
            return sum(map(float, re.findall(r"(?m)^monitord_rounds_total\S* (\S+)$", self.get("/metrics"))))

        target = done() + count + 1
        wait_until(lambda: done() >= target, f"{count} rounds", pause=0.05)


def assert_true_joins(document, lab):
    """Every join and first merge of a topology document is exact, and is the lab's true one."""
    truth = Truth(lab)
    below = receivers_below([(each["link"], each["parent"], each["receiver"]) for each in document["tree"]])
    assert len(document["joins"]) == len(truth.joins())
    for join in document["joins"]:
        pair, merge = (join["source"], join["receiver"]), join["first_merge"]
        found = (join["status"], below[join["link"]], owner(lab.scenario, join["router"]))
        assert found == ("exact", truth.link(*pair), truth.join(*pair).router), join
        other, true_merge = truth.first_merge(*pair)
        assert (merge["with"], owner(lab.scenario, merge["router"])) == (other, true_merge.router), join
