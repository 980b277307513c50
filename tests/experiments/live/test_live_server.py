"""The live page's process, and the page in a browser."""

import asyncio
import http.client
import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import experiments
from experiments import live
from testbed.errors import BadInput
from testbed.runlog import FILE_NAME
from tests.logs import rows, writer
from tests.processes import alive, started, wait_for
from tests.support import ROOT, absent, library

HANDSHAKE = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "a"}


def status(url, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_without_bokeh_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(BadInput, match="pip install"):
        live.check()


def test_a_port_that_cannot_be_had(tmp_path):
    library("tornado")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port, message in ((taken.getsockname()[1], "already in use"), (70_000, "from 1 to 65535")):
            with pytest.raises(BadInput, match=message), live.serving(tmp_path, port):
                pass


def test_it_answers_only_loopback_names_and_tells_even_an_idle_viewer_the_end(tmp_path):
    websocket = library("tornado.websocket")

    async def watch():
        with live.serving(tmp_path / "run") as url:
            assert [status(url, path) for path in ("/", "/bokeh.min.js", "/bokeh-api.min.js")] == [200] * 3
            assert status(url, Host="localhost:9000") == 200
            assert [status(url, Host=name) for name in ("lab.example", "localhost.example")] == [403] * 2
            assert status(url, "/state", **HANDSHAKE) == 101
            assert status(url, "/state", Origin="http://lab.example", **HANDSHAKE) == 403
            assert status(url, "/state", Host="lab.example", Origin="http://lab.example", **HANDSHAKE) == 403
            assert (status(url, method="POST"), status(url, "/../server.py")) == (405, 403)

            keen, idle = [await websocket.websocket_connect(url.replace("http", "ws") + "state") for _ in range(2)]
            await keen.write_message("next")
            assert json.loads(await keen.read_message())["status"] == "starting"
            keen.close()
            with writer(tmp_path / "run") as log:
                log.add_slot(rows(0, pictured=True), 0.1)
        last = json.loads(await idle.read_message())
        assert (last["status"], last["slots"], await idle.read_message()) == ("complete", 1, None)
        with pytest.raises(ConnectionRefusedError):
            status(url)

    asyncio.run(asyncio.wait_for(watch(), 200))


def test_it_runs_at_low_priority_and_ends_with_a_killed_parent_that_never_imported_bokeh(tmp_path):
    library("tornado")
    script = (
        "import pathlib, sys, experiments.live as live\n"
        "with live.serving(pathlib.Path(sys.argv[1])) as url:\n"
        "    print(url, 'bokeh' in sys.modules, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=ROOT, **pipes) as parent:
        try:
            url, imported = parent.stdout.readline().split()
            assert (status(url), imported) == (200, "False")
            (server,) = psutil.Process(parent.pid).children()
            assert server.nice() == min(os.nice(0) + 10, 19)
        finally:
            parent.kill()
    wait_for(lambda: not alive(server.pid), 30)


@pytest.mark.slow
def test_a_real_run_fills_every_picture_and_ctrl_c_reaches_the_page_as_its_end(tmp_path):
    websocket = library("tornado.websocket")

    async def watch(run, url):
        # On a busy host, the page's process may need more than Tornado's 20 s to start.
        patience = {"connect_timeout": 120, "request_timeout": 120}
        request = library("tornado.httpclient").HTTPRequest(url.replace("http", "ws") + "state", **patience)
        viewer, state = await websocket.websocket_connect(request), {}
        while state.get("slots", 0) < 12:
            await viewer.write_message("next")
            state = json.loads(await viewer.read_message())
        os.killpg(run.pid, signal.SIGINT)
        return json.loads(await viewer.read_message())

    # Ctrl-C comes at any slot, and a fade there would shrink the constellation.
    flat = [f"--set=ue.{name}.channel={{model='awgn', snr_db=30}}" for name in ("slow", "fast")]
    with started("run", "high-snr", "--slots", 5000, *flat, "--live", "--out", tmp_path / "run") as run:
        url = next(found[0] for line in run.stderr if (found := re.search(r"http://\S+", line)))
        last = asyncio.run(asyncio.wait_for(watch(run, url), 240))
        assert run.wait(60) == 130
    assert (last["status"], last["slots"]) == ("interrupted", experiments.summary(tmp_path / "run")["slots"])
    for node in (last["gnb"], *last["ues"]):
        assert (len(node["spectrum"]["dbfs"]), node["level_dbfs"] < 0) == (512, True)
    for ue, symbols in zip(last["ues"], (12, 24), strict=True):
        for picture in ue["pictures"]:
            assert np.shape(picture["tx_windows"]) == np.shape(picture["rx_windows"]) == (symbols, ue["subcarriers"])
            assert picture["slot"] >= 10 and np.median(np.hypot(picture["i"], picture["q"])) == pytest.approx(
                1, abs=0.2
            )


@pytest.fixture
def page():
    playwright = library("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        absent("it needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page()
        page.set_default_timeout(120_000)
        yield page


def drawn(page, column):
    """The data of each plot that has this column, in the page's order."""
    script = """column => Bokeh.documents.flatMap(each => each.roots()[0].renderers)
        .map(each => each.data_source.data).filter(data => column in data)
        .map(data => Object.fromEntries(Object.entries(data).map(
            ([key, values]) => [key, [...values].map(each => each.shape ? [...each] : each)])))"""
    return page.evaluate(script, column)


@pytest.mark.slow
def test_the_page_follows_a_run_offline_and_keeps_names_as_text(tmp_path, page):
    directory, odd, problems, requests = tmp_path / "<b>=1+1 $$x$$", "<b>=1+1$$y^2$$", [], []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    with live.serving(directory) as url, ExitStack() as run:
        page.goto(url)
        page.locator("#status:text-is('starting')").wait_for()
        log = run.enter_context(writer(tmp_path / "made"))
        log.add_slot(rows(0, pictured=True), 0.1)
        log.add_slot(rows(1, down={"fast": f"gnb: late, {odd}: no beacon"}), 0.2)
        with closing(sqlite3.connect(tmp_path / "made" / FILE_NAME)) as database, database:
            database.execute("UPDATE run SET scenario = replace(scenario, '\"fast\"', json_quote(?))", [odd])
            database.execute("UPDATE nodes SET restarts = 2 WHERE name = 'slow'")
            database.execute("INSERT INTO events (slot, message) VALUES (1, ?)", [odd])
            database.execute("UPDATE signs SET node = ? WHERE kind = 'late'", [odd])
            for table, column in (("nodes", "name"), ("latest_spectra", "node")):
                database.execute(f"UPDATE {table} SET {column} = ? WHERE {column} = 'fast'", [odd])
            for table in ("downlink", "uplink", "latest"):
                database.execute(f"UPDATE {table} SET ue = ? WHERE ue = 'fast'", [odd])
        directory.symlink_to(tmp_path / "made")
        page.locator("#status:has-text('stalled')").wait_for()
    page.locator("#status:text-is('ended: complete')").wait_for()

    assert (page.inner_text("h1"), page.inner_text("#messages")) == (directory.name, f"slot 1: {odd}")
    assert page.inner_text("#findings").startswith(f"slow-host at {odd}: Bursts reached the radio of {odd} after")
    assert page.locator("#emulated").is_visible() and "(emulated)" in page.title()
    assert page.locator("b, mjx-container").count() == 0
    gnb, slow, fast = (row.locator("td").all_inner_texts() for row in page.locator("tbody tr").all())
    assert " ".join(slow) == "slow ok loopback – -21.0 2.5 0.5 -350 23.0 15.0 0.0 – – 0 0 2"
    assert (gnb[4], gnb[13], fast[0], fast[13]) == ("-33.0", "late 1", odd, "no beacon 1")
    assert page.locator("td.bad").inner_text().startswith("no downlink")
    assert f"{odd}: received spectrum, slot 0" in page.locator("figcaption").all_inner_texts()

    spectra = drawn(page, "y")
    assert [each["x"][each["y"].index(-10)] for each in spectra] == [1.5] * 3
    assert [(each["i"][0], each["q"][0]) for each in drawn(page, "q")] == [(1, -0.5)] * 2
    for symbol, scheme in ((3, "alg1/alg2"), (1, "alg1/none")):  # the picker works after the server has gone
        page.select_option("#scheme", scheme)
        assert [each["image"][0][120 * symbol + 100] for each in drawn(page, "image")] == [9, 3, 9, 3]
    page.select_option("#whose", "of slow")
    air_us = (12 * (256 + 18) + 4) / 7.68
    assert page.inner_text("#legend .picked") == f"alg1/none: {1100.5 / air_us:.3f} Mbit/s"
    assert problems == []
    assert {request[: len(url)] for request in requests} == {url}
