"""systemd/skerry.service, judged and run by systemd itself."""

import os
import subprocess
import sys
import sysconfig
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import pytest

from skerry.bundled import bundled
from tests.support import CHECKOUT, missing, need_program, wait_until

UNIT = bundled("systemd") / "skerry.service"


def analyze(*words):
    return subprocess.run([need_program("systemd-analyze"), *words], capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_unit_has_no_key_that_systemd_does_not_know(tmp_path):
    unit = tmp_path / UNIT.name
    text = (
        UNIT.read_text().replace("/opt/skerry/current/bin/skerry", sys.executable).replace("/bin/kill", sys.executable)
    )
    for old, new, accepted in (("", "", True), ("WatchdogSec", "WatchDogSec", False)):
        unit.write_text(text.replace(old, new))
        verdict = analyze("verify", "--recursive-errors=no", unit)
        assert (verdict.returncode == 0) is accepted, verdict.stderr


@pytest.mark.slow
def test_exposure_is_at_most_2_5():
    verdict = analyze("security", "--offline=true", "--threshold=25", UNIT)
    assert verdict.returncode == 0, verdict.stdout


@pytest.fixture
def cgroup():
    mounts = [line.split() for line in Path("/proc/self/mounts").read_text().splitlines()]
    top = next((Path(mount[1]) for mount in mounts if mount[2] == "cgroup2"), None)
    if os.geteuid() or top is None or not os.access(top, os.W_OK):
        missing("root, with a writable cgroup2")
    own = top / f"skerry-test-{os.getpid()}"
    own.mkdir()
    yield own

    def removed():
        for folder, _, _ in os.walk(own, topdown=False):
            with suppress(OSError):
                Path(folder).rmdir()
        return not own.exists()

    wait_until(removed, "the test's cgroup to empty")


@pytest.mark.slow
def test_under_systemd_the_unit_steers_reloads_is_restarted_when_it_hangs_and_hands_back(cgroup):
    for program in ("systemctl", "unshare", "setpriv", "mosquitto"):
        need_program(program)
    folders = (sys.base_prefix, sysconfig.get_path("purelib"), CHECKOUT)
    inside = ("/opt/skerry/current/bin/python", "-u", "-m", "tests.service.inside_systemd")
    command = ["sh", Path(__file__).with_name("under_systemd.sh"), cgroup, *folders, *inside]
    environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "PYTHON_VERSION": sysconfig.get_python_version()}
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=environment, text=True, start_new_session=True, **streams) as namespaces:
        try:
            output = "".join(takewhile(lambda line: line != "finished\n", namespaces.stdout))
        finally:
            namespaces.kill()  # unshare takes process 1 with it, and the kernel all the rest
    print(output)
    assert output.count("step: ") == 5 and "Traceback" not in output
