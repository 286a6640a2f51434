from contextlib import ExitStack, closing

import pytest

from monitord.lab.kernel import KernelLab
from probes.backends.sockets import SocketProber
from tests.sockets.capabilities import NET_ADMIN, NET_RAW, without
from tests.sockets.networks import ScriptedRouter, two_uplinks


@pytest.fixture(scope="package")
def shared_labs():
    with ExitStack() as stack:
        yield {version: stack.enter_context(KernelLab(two_uplinks(version))) for version in (4, 6)}


@pytest.fixture(params=[4, 6], ids=["ipv4", "ipv6"])
def version(request):
    return request.param


@pytest.fixture
def lab(shared_labs, version):
    return shared_labs[version]


@pytest.fixture
def own_lab(version):
    """For tests that break things."""
    with KernelLab(two_uplinks(version)) as lab:
        yield lab


@pytest.fixture
def router(lab, version):
    with closing(ScriptedRouter(lab, version)) as router:
        yield router


@pytest.fixture
async def opened():
    """Makes open probers on a lab's node, and closes them afterwards."""
    probers = []

    async def open_prober(lab, name="fra", *, node="home", privileged=True, rate=100_000, **options):
        probers.append(SocketProber(name, rate=rate, netns=lab.netns(node), **options))
        with without() if privileged else without(NET_RAW, NET_ADMIN):
            await probers[-1].open()
        return probers[-1]

    yield open_prober
    for prober in probers:
        await prober.close()
