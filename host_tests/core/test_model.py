"""Every operation against an in-memory model, judged by both readers."""

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from lean_mpy import LeanVfs
from lean_tools.sim import MemoryDevice
from support import judge, workloads
from support.model import Driver, breach, view


@st.composite
def operations(draw):
    """A prelude that gives the random part something to work on."""
    ops = [("mkdir", "/d"), ("open", 0, "/a", "w+"), ("open", 1, "/d/a", "a+")]
    count = draw(st.integers(20, 120))
    return ops + [workloads.random_op(lambda o: draw(st.sampled_from(o))) for _ in range(count)]


thorough = settings(
    max_examples=60 if judge.SOAK else 8,
    derandomize=True,
    deadline=None,
    database=None,
    phases=list(Phase) if judge.SOAK else [Phase.generate],  # Shrinking takes many minutes.
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("block_size", [256, 512, 4096, 65536])
@thorough
@given(ops=operations(), buffer_size=st.sampled_from([4096, 10240]), tight=st.booleans())
def test_against_the_model(block_size, summed, ops, buffer_size, tight):
    size = max(64 << 10, 16 * block_size, 96 << 10 if block_size == 4096 else 0) * (
        1 if tight else 4
    )
    device = MemoryDevice(size, fill=b"stale ")
    LeanVfs.mkfs(device, block_size=block_size, extent_checksums=summed)
    driver = Driver(lambda: judge.mounted(device, buffer_size=buffer_size, verify=True))
    for op in [*ops, ("remount",)]:
        driver.run(op)
    seen = view(driver.fs)
    driver.fs.umount()
    assert breach(seen, driver.model.promise()) is None
    assert judge.oracle_view(judge.assert_plain_lean(device)) == seen
