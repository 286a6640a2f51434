import pytest
from typer.testing import CliRunner

from monitord.cli import app
from monitord.first_run.plan import make_plan
from monitord.lab.kernel import KernelLab
from probes.netns import entered
from tests.support.lab.dns_server import CymruServer
from tests.support.uplinks import Host, two_uplinks


class Newcomer(Host):
    def plan(self, *receivers, via=()):
        with entered(self.lab.netns("home")):
            arguments = receivers or [*self.receivers.values()]
            return make_plan(arguments, via, asn_lookup=False, asn_database=None)

    def sources(self, *receivers, via=()):
        return [
            each.source.model_dump(exclude_none=True) for each in self.plan(*receivers, via=via).source_routes
        ]

    def command(self, *arguments):
        home = self.lab.netns("home")
        with CymruServer([], home) as self.dns, entered(home):
            return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)

    def deafen(self, receiver, protocols):
        chain = f"chain input {{ type filter hook input priority 0; meta l4proto {{ {protocols} }} drop; }}"
        self.lab.nft(receiver, f"table ip deaf {{ {chain}; }}")


@pytest.fixture
def version():
    return 4


@pytest.fixture
def scenario(version):
    return two_uplinks(version)


@pytest.fixture
def host(scenario):
    with KernelLab(scenario) as lab:
        yield Newcomer(lab)
