"""The `guest` fixture: a running machine with the package installed, fresh for each test.

The package is installed and the machine booted once. Each test goes on from a copy of that moment,
so it may break what it likes. To add tests, add a file `test_*.py` that asks for `guest`.
"""

import fcntl
import os
import shutil
import subprocess
import tarfile

import pytest

from guest import Guest


def prepare(disk):
    folder = disk.parent
    base = os.environ["FLIGHTD_GUEST"] + "/disk"
    subprocess.run(
        ["qemu-img", "create", "-qf", "qcow2", "-F", "raw", "-b", base, disk], check=True
    )
    with tarfile.open(folder / "files.tar", "w") as files:
        files.add(os.environ["FLIGHTD_DEB"], "flightd.deb")
        files.add(os.environ["FLIGHTD_RADIO_BOARD"], "radio_board")

    guest = Guest(disk)
    try:
        guest.power_on(drives=[folder / "files.tar"])
        guest.run("tar -xf /dev/vdb -C /opt; dpkg -i /opt/flightd.deb; systemctl is-active flightd")
        guest.run("systemctl stop flightd; sync")
        guest.cut_power()
        guest.power_on()
        guest.run("systemctl is-system-running --wait")
        guest.until("journalctl -b -u flightd | grep -q link_up")
        guest.save()
    except BaseException:
        print(guest.logs())
        raise
    finally:
        guest.cut_power()


@pytest.fixture(scope="session")
def installed(tmp_path_factory, worker_id):
    """The saved machine. The first of the parallel workers makes it."""
    base = tmp_path_factory.getbasetemp()
    disk = (base if worker_id == "master" else base.parent) / "installed.qcow2"
    with open(disk.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not disk.exists():
            partial = disk.with_suffix(".partial")
            prepare(partial)
            partial.rename(disk)
    return disk


@pytest.fixture
def guest(installed, tmp_path):
    guest = Guest(tmp_path / "disk.qcow2")
    shutil.copy(installed, guest.disk)
    try:
        guest.power_on(restore=True)
        yield guest
    finally:
        guest.cut_power()
        guest.disk.unlink()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.failed and call.when == "call" and "guest" in item.funcargs:
        report.sections.append(("the guest's console and journal", item.funcargs["guest"].logs()))
    return report
