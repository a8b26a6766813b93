"""The demo's link, used as a reader of its output would."""

import json
import re
import subprocess
import sys
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from edge_runtime.deploy.starter import write_starter


@pytest.mark.slow
def test_the_demo_keeps_the_page_up_after_its_day_and_its_link_permits_orders(tmp_path):
    write_starter(tmp_path, name="isle", islands=["north"], timezone="UTC", currency="EUR", off_grid=True)
    command, fetch = [sys.executable, "-m", "skerry", "demo", tmp_path], build_opener(ProxyHandler({})).open
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert any(line.startswith("Carrying on") for line in demo.stdout)
            url, token = re.fullmatch(r"  page of north  (\S+)#token=(\w+)\n", next(demo.stdout)).groups()
            headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
            with fetch(Request(f"{url}api/v1/orders", b'{"order": "replan"}', headers)) as answer:
                assert json.load(answer) == {"stored": True}
            with fetch(f"{url}live") as answer:
                assert "forms the grid" in json.load(answer)["parts"]["assets"]
        finally:
            demo.terminate()
            demo.communicate()
