import time

import pytest

from sketchstream.config.loading import build_config
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.web import access
from sketchstream.web.server import serve
from tests.support.web import ScriptedCluster, client_of, error_of, fetch

TOKEN = "correct-horse-battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
EVENT = b'{"item": "a", "viewer": "b"}'


def web_config(**settings):
    return build_config({"web": settings}).web


async def test_the_server_listens_on_loopback_by_default():
    async with serve(ScriptedCluster()) as url:
        assert url.startswith("http://127.0.0.1:")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "worker.example"])
def test_any_other_address_needs_a_token_or_the_opt_out(host):
    with pytest.raises(UsageError, match=r"SKETCHSTREAM_WEB_TOKEN.*allow_anonymous"):
        access.check_exposure(web_config(host=host))
    access.check_exposure(web_config(host=host, token=TOKEN))
    access.check_exposure(web_config(host=host, allow_anonymous=True))


def test_an_empty_token_is_refused_rather_than_ignored():
    with pytest.raises(UsageError, match="token"):
        web_config(token="")


async def test_a_port_in_use_is_explained():
    async with serve(ScriptedCluster()) as url:
        second = ScriptedCluster()
        second.config = build_config({"port": int(url.rpartition(":")[2])})
        with pytest.raises(SketchstreamError, match="in use; choose another with --port"):
            async with serve(second):
                pass


async def test_with_a_token_every_route_that_holds_data_wants_it():
    async with client_of(ScriptedCluster(token=TOKEN)) as client:
        described = await (await fetch(client, "/openapi.json", headers=BEARER)).json()
        for path, operations in described["paths"].items():
            for method in operations:
                wrong = {"Authorization": "Bearer wrong"}
                response = await fetch(client, path.replace("{", ""), method, headers=wrong)
                assert response.status == (200 if path in ("/healthz", "/readyz") else 401), path
        assert (await fetch(client, "/api/status")).headers["WWW-Authenticate"].startswith("Bearer")
        assert (await fetch(client, "/")).status == 200
        assert (await fetch(client, "/static/main.js")).status == 200


async def test_a_session_from_one_worker_is_good_on_another_until_it_expires(monkeypatch):
    async with client_of(ScriptedCluster(token=TOKEN)) as client:
        cookie = (await fetch(client, "/api/session", "POST", headers=BEARER)).cookies[
            access.SESSION_COOKIE
        ]
    assert (cookie["httponly"], cookie["samesite"]) == (True, "Strict")
    assert TOKEN not in cookie.value

    async def status_with(value, token=TOKEN, path="/api/status", method="GET"):
        async with client_of(ScriptedCluster(token=token)) as client:
            headers = {"Cookie": f"{access.SESSION_COOKIE}={value}"}
            return (await fetch(client, path, method, headers=headers)).status

    assert await status_with(cookie.value) == 200
    assert await status_with("9" + cookie.value) == 401
    assert await status_with(cookie.value, token="another-token") == 401
    assert await status_with(cookie.value, path="/api/session", method="POST") == 401
    later = time.time() + access.SESSION_SECONDS + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert await status_with(cookie.value) == 401


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:6066", 200),
        ("[::1]:6066", 200),
        ("Stats.Example.", 200),
        ("rebound.example:6066", 403),
        ("localhost.rebound.example", 403),
    ],
)
async def test_without_a_token_only_known_host_names_are_served(host, status):
    async with client_of(ScriptedCluster(allowed_hosts=["stats.example"])) as client:
        assert (await fetch(client, "/api/status", headers={"Host": host})).status == status
        assert (await fetch(client, "/healthz", headers={"Host": host})).status == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
async def test_other_sites_can_neither_post_nor_read(headers):
    cluster = ScriptedCluster()
    async with client_of(cluster) as client:
        posted = await fetch(client, "/api/events/views", "POST", data=EVENT, headers=headers)
        read = await fetch(client, "/api/status", headers=headers)
    assert (posted.status, read.status, cluster.submitted) == (403, 403, [])
    assert "Access-Control-Allow-Origin" not in read.headers


async def test_another_site_may_link_here_but_not_submit_a_form():
    headers = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    async with client_of(ScriptedCluster()) as client:
        followed = await fetch(client, "/", headers=headers)
        posted = await fetch(client, "/api/events/views", "POST", data=EVENT, headers=headers)
    assert (followed.status, posted.status) == (200, 403)
    assert "frame-ancestors 'none'" in followed.headers["Content-Security-Policy"]


async def test_a_peer_needs_the_clusters_secret_and_not_the_token():
    class WithPeers(ScriptedCluster):
        async def answer_peer(self, call, secret, body):
            if secret != "ours":
                raise PermissionError
            return call.encode() + body

    async with client_of(WithPeers(token=TOKEN, max_body="1b")) as client:
        ours = {"Authorization": "Bearer ours"}
        answer = await fetch(client, "/internal/ask", "POST", data=b"\xff\x00", headers=ours)
        assert await answer.text("latin-1") == "ask\xff\x00"
        for headers in ({}, BEARER):
            refused = await fetch(client, "/internal/ask", "POST", headers=headers)
            assert await error_of(refused) == (403, "only the cluster's own workers may call this")


@pytest.mark.parametrize("token", [TOKEN, None])
async def test_the_read_token_and_its_session_can_look_but_not_send(token):
    cluster = ScriptedCluster(token=token, read_token="onlooker")
    reader = {"Authorization": "Bearer onlooker"}
    async with client_of(cluster) as client:
        assert (await fetch(client, "/api/status")).status == 401
        session = await fetch(client, "/api/session", "POST", headers=reader)
        cookie = {"Cookie": session.headers["Set-Cookie"].partition(";")[0]}
        for headers in (reader, cookie):
            for path in ("/api/status", "/metrics"):
                assert (await fetch(client, path, headers=headers)).status == 200
            for path in ("/api/events/views", "/api/frontier/lease"):
                refusal = await fetch(client, path, "POST", data=EVENT, headers=headers)
                assert await error_of(refusal) == (
                    403,
                    "this token only reads: sending needs web.token",
                )
        assert cluster.submitted == []
        await fetch(client, "/api/events/views", "POST", data=EVENT, headers=BEARER)
        assert len(cluster.submitted) == bool(token)


def test_the_two_tokens_must_differ():
    with pytest.raises(UsageError, match="must differ"):
        web_config(token=TOKEN, read_token=TOKEN)
