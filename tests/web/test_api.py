import re

import pytest
from openapi_spec_validator import validate

from tests.support.requirements import ROOT
from tests.support.web import ScriptedCluster, client_of, error_of, fetch, json_of

STATE_ROUTES = [
    "/api/counts",
    "/api/series",
    "/api/top",
    "/api/trending",
    "/api/overlap",
    "/api/sketch",
    "/api/alerts",
    "/api/pages?url=https://a.example/",
    "/api/clusters",
    "/api/ranks",
    "/api/search?q=word",
]


@pytest.fixture
async def client():
    async with client_of(ScriptedCluster()) as opened:
        yield opened


async def test_unavailable_state_is_503_on_every_route_and_never_a_smaller_number(client):
    for path in STATE_ROUTES:
        response = await fetch(client, path)
        assert await error_of(response) == (503, "shard 1 is recovering"), path
        assert response.headers["Retry-After"] == "1"


@pytest.mark.parametrize(
    ("method", "path", "status", "message"),
    [
        ("GET", "/api/count", 404, "there is no route /api/count"),
        ("GET", "/api/events/views", 405, "takes POST, not GET"),
        ("GET", "/api/top?limit=-1", 400, "'limit' cannot be '-1'"),
        ("GET", "/api/status?verbose=1", 400, "this route takes none"),
        ("GET", "/api/top?%ff=1", 400, "unknown parameter"),
    ],
)
async def test_a_failure_is_json_that_names_its_cause(client, method, path, status, message):
    found, error = await error_of(await fetch(client, path, method))
    assert (found, message in error) == (status, True), error


async def test_a_bug_is_logged_and_not_shown(caplog):
    cluster = ScriptedCluster()
    cluster.failure = KeyError("private detail")
    async with client_of(cluster) as client:
        status, error = await error_of(await fetch(client, "/api/counts"))
    assert (status, "private detail" in error, "private detail" in caplog.text) == (
        500,
        False,
        True,
    )


async def test_the_description_is_valid_openapi_with_each_parameters_type(client):
    described = await json_of(client, "/openapi.json")
    validate(described)
    top = {each["name"]: each for each in described["paths"]["/api/top"]["get"]["parameters"]}
    assert top["limit"]["schema"] == {
        "type": "integer",
        "minimum": 1,
        "maximum": 1000,
        "default": 10,
    }
    assert (top["from"]["schema"], top["from"]["required"]) == ({"type": "string"}, False)
    assert "ISO 8601" in top["from"]["description"]
    (stream,) = described["paths"]["/api/events/{stream}"]["post"]["parameters"]
    assert (stream["in"], stream["required"]) == ("path", True)


async def test_the_manual_lists_exactly_the_routes_that_are_served(client):
    paths = (await json_of(client, "/openapi.json"))["paths"]
    served = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    manual = (ROOT / "docs/reference/api.md").read_text()
    rows = "".join(re.findall(r"^\| (`.*?) \|", manual, re.MULTILINE))
    assert set(re.findall(r"`((?:GET|POST|DELETE) /[^`]+)`", rows)) == served
