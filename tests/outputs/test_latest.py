import asyncio
import threading

import pytest

from monitord.views import latest as module
from monitord.views.latest import Latest


class Slow:
    def __init__(self):
        self.current, self.built, self.gate = 1, [], threading.Event()
        self.gate.set()
        self.latest = Latest(lambda: self.current, self.build)

    def build(self, given):
        assert self.gate.wait(60)
        self.built.append(given)
        return 12 // given


async def test_each_input_is_built_once_and_only_when_asked_for():
    slow = Slow()
    assert await asyncio.gather(*(slow.latest.get() for _ in range(5))) == [12] * 5
    slow.current = 2
    slow.current = 3
    assert [await slow.latest.get(60), await slow.latest.get(0)] == [4, 4]
    assert slow.built == [1, 3]


async def test_the_previous_result_stands_in_for_a_slow_build_which_goes_on():
    slow = Slow()
    await slow.latest.get()
    slow.gate.clear()
    slow.current = 2
    assert await slow.latest.get(0.01) == 12
    slow.current = 3
    patient = asyncio.create_task(slow.latest.get())
    slow.gate.set()
    assert await patient == 4
    assert slow.built == [1, 2, 3]


async def test_an_old_result_does_not_stand_in(monkeypatch):
    monkeypatch.setattr(module, "MAX_STALE_SECONDS", -1)
    slow = Slow()
    await slow.latest.get()
    slow.gate.clear()
    slow.current = 2
    asyncio.get_running_loop().call_later(0.05, slow.gate.set)
    assert await slow.latest.get(0.001) == 6


async def test_a_failed_build_does_not_block_the_next():
    slow = Slow()
    slow.current = 0
    with pytest.raises(ZeroDivisionError):
        await slow.latest.get()
    slow.current = 2
    assert await slow.latest.get() == 6
