"""The `guest` fixture: a running machine with the package installed, fresh for each test.

The machine is booted and the package installed once. Each test goes on from a copy of that moment,
so it may break what it likes. To add tests, add a file `test_*.py` that asks for `guest`.
"""

import fcntl
import shutil
import subprocess
from collections.abc import Generator, Iterator
from pathlib import Path

import pytest

from guest import Guest

# The next release, for the test of an upgrade, and then both with the radio board into /opt.
FILL_DISK = """
dpkg-deb -R "$FLIGHTD_DEB" next
sed -i 's/^Version: .*/&+next/' next/DEBIAN/control
echo '# next' | tee -a next/etc/flightd/flightd.toml >>next/etc/flightd/fallback.toml
dpkg-deb -Znone -b next next.deb
cp "$FLIGHTD_DEB" flightd.deb
cp "$FLIGHTD_RADIO_BOARD" radio_board
cp --sparse=always "$FLIGHTD_GUEST/disk" base
for file in flightd.deb next.deb radio_board; do debugfs -w -R "write $file /opt/$file" base; done
qemu-img create -qf qcow2 -F raw -b "$PWD/base" "$0"
"""


def prepare(disk: Path) -> None:
    subprocess.run(["sh", "-ec", FILL_DISK, disk], cwd=disk.parent, check=True)
    guest = Guest(disk)
    try:
        guest.power_on()
        guest.run("systemctl is-system-running --wait; dpkg -i /opt/flightd.deb; sync")
        guest.run("systemctl is-active flightd")
        guest.until("flightctl get radio.state | grep -w up")
        guest.save()
    except BaseException:
        print(guest.logs())
        raise
    finally:
        guest.cut_power()


@pytest.fixture(scope="session")
def installed(tmp_path_factory: pytest.TempPathFactory, worker_id: str) -> Path:
    """The saved machine. The first of the parallel workers makes it."""
    base = tmp_path_factory.getbasetemp()
    disk = (base if worker_id == "master" else base.parent) / "installed.qcow2"
    with open(disk.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not disk.exists():
            partial = disk.with_suffix(".partial")
            assert not partial.exists(), "another worker has failed to install the package"
            prepare(partial)
            partial.rename(disk)
    return disk


@pytest.fixture
def guest(installed: Path, tmp_path: Path) -> Iterator[Guest]:
    guest = Guest(tmp_path / "disk.qcow2")
    shutil.copy(installed, guest.disk)
    try:
        guest.power_on(restore=True)
        yield guest
    finally:
        guest.cut_power()
        guest.disk.unlink()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Function, call: pytest.CallInfo[None]
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    guest = item.funcargs.get("guest")
    if report.failed and call.when == "call" and isinstance(guest, Guest):
        report.sections.append(("the guest's console and journal", guest.logs()))
    return report
