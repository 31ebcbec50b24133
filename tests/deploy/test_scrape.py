"""A real Prometheus scrapes a real worker, and runs the rules and the dashboard's queries."""

import contextlib
import json
import re
import subprocess

import aiohttp
import yaml

from sketchstream.runtime.kafka.dev_broker.local_broker import free_port
from tests.support.kafka_workers import Application, eventually
from tests.support.requirements import ROOT, program

DEPLOY = ROOT / "deploy"
RULES = DEPLOY / "prometheus" / "rules.yml"
TOKEN = "scrape-secret"


@contextlib.contextmanager
def prometheus(folder, target):
    """With the shipped configuration, made quicker and pointed only at loopback."""
    config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    del config["alerting"]
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(RULES)]
    [job] = config["scrape_configs"]
    job["static_configs"] = [{"targets": [target]}]
    job["authorization"]["credentials_file"] = str(folder / "token")
    (folder / "token").write_text(TOKEN)
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    command = [
        program("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'samples'}",
        f"--web.listen-address={address}",
        "--log.level=warn",
    ]
    with subprocess.Popen(command) as process:
        try:
            yield f"http://{address}/api/v1"
        finally:
            process.terminate()


def dashboard_queries():
    panels = json.loads((DEPLOY / "grafana/dashboards/sketchstream.json").read_text())["panels"]
    return [
        target["expr"].replace("$job", "sketchstream").replace("$__rate_interval", "1m")
        for panel in panels
        for target in panel["targets"]
    ]


async def send_some_of_everything(app):
    await app.produce("views", [{"item": "x", "viewer": n} for n in range(100)] + [b"{"])
    flow = {"src_ip": "10.0.0.1", "dst_ip": "10.0.0.2", "dst_port": 22}
    skipped = {"event_type": "dns", "src_ip": "10.0.0.1", "dest_ip": "10.0.0.2"}
    await app.produce("flows", [flow, skipped])
    page = {"url": "https://a.example/", "text": "A page", "links": ["https://a.example/next"]}
    await app.produce("pages", [page])


async def test_prometheus_scrapes_a_worker_and_every_panel_and_rule_finds_its_metrics(
    broker, app_name, tmp_path
):
    settings = {"config": DEPLOY / "sketchstream.toml", "web": {"token": TOKEN}}
    async with Application(broker, app_name, tmp_path) as app:
        worker = app.start("a", settings=settings)
        with prometheus(tmp_path, worker.url.removeprefix("http://")) as api:

            async def ask(path, **query):
                assert worker.alive
                with contextlib.suppress(aiohttp.ClientConnectionError):
                    async with app.http.get(api + path, params=query) as response:
                        assert response.status in (200, 503), await response.text()
                        return response.ok and (await response.json())["data"]

            async def until_found(query):
                async def series():
                    return (await ask("/query", query=query) or {}).get("result")

                return await eventually(series, query)

            await until_found("sketchstream_ready == 1")
            await send_some_of_everything(app)
            await until_found('sketchstream_events_total{stream="views"} == 100')
            await until_found('sketchstream_rejected_total{stream="views"} == 1')
            for query in dashboard_queries():
                await until_found(query)

            scraped = set(await ask("/label/__name__/values"))
            assert set(re.findall(r"sketchstream_\w+", RULES.read_text())) <= scraped
            manual = (ROOT / "docs/reference/operations.md").read_text()
            assert set(re.findall(r"sketchstream_\w+", manual)) <= scraped
            [group] = (await ask("/rules"))["groups"]
            assert {(rule["health"], rule["state"]) for rule in group["rules"]} <= {
                ("ok", "inactive"),
                ("ok", "pending"),
            }
