import pytest

from sketchstream.config.loading import build_config, load_config
from sketchstream.errors import UsageError

SETTINGS = (
    '# Köln\napp = "from-file"\nport = 1\npartitions = 2\n[web]\ntoken = "in-the-file-0123456789"\n'
)


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "settings.toml").write_text(SETTINGS)
    return path


def test_flags_win_then_variables_then_the_file(file, monkeypatch):
    monkeypatch.setenv("SKETCHSTREAM_APP", "from-variable")
    monkeypatch.setenv("SKETCHSTREAM_PORT", "2")
    config = load_config(file, {"port": 3, "app": None})
    assert (config.port, config.app, config.partitions) == (3, "from-variable", 2)


def test_variables_reach_into_tables_and_name_the_file(file, monkeypatch):
    monkeypatch.setenv("SKETCHSTREAM_CONFIG", str(file))
    monkeypatch.setenv("SKETCHSTREAM_WEB_TOKEN", "from-a-variable-0123456789")
    monkeypatch.setenv("SKETCHSTREAM_TIME_ZONE", "Asia/Tokyo")
    monkeypatch.setenv("SKETCHSTREAM_METRICS__VIEWERS__WINDOWS", '["1m", "1h"]')
    config = load_config()
    assert (config.app, config.time_zone) == ("from-file", "Asia/Tokyo")
    assert config.web.token == "from-a-variable-0123456789"
    assert config.metrics["viewers"].windows == ("1m", "1h")


def test_the_variables_that_kubernetes_sets_for_a_service_are_passed_over(monkeypatch):
    monkeypatch.setenv("SKETCHSTREAM_PORT", "tcp://192.0.2.1:6066")
    monkeypatch.setenv("SKETCHSTREAM_PORT_6066_TCP_PORT", "6066")
    monkeypatch.setenv("SKETCHSTREAM_SERVICE_HOST", "192.0.2.1")
    assert load_config() == build_config()


def test_a_misspelt_variable_gets_a_suggestion(monkeypatch):
    monkeypatch.setenv("SKETCHSTREAM_BROKERS", "localhost:9092")
    with pytest.raises(UsageError, match="SKETCHSTREAM_BROKER\\?"):
        load_config()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(file, encoding):
    clean = load_config(file)
    file.write_bytes(SETTINGS.replace("\n", "\r\n").encode(encoding))
    assert load_config(file) == clean


def test_a_value_in_an_unknown_code_page_is_not_guessed(file):
    file.write_bytes('state = "Köln"\n'.encode("cp1252"))
    with pytest.raises(UsageError, match="line 1: not UTF-8"):
        load_config(file)


def test_a_table_changes_only_what_it_names_of_a_built_in_definition():
    metric = build_config({"metrics": {"viewers": {"key": "page"}}}).metrics["viewers"]
    assert (metric.stream, metric.key, metric.count) == ("views", ("page",), ("viewer",))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"partitons": 8}, "partitons; did you mean 'partitions'"),
        ({"metrics": {"viewers": {"Windows": []}}}, "metrics.viewers.Windows; did you mean"),
        ({"metrics": {"mine": {"stream": "views"}}}, "metrics.mine.*count"),
        ({"metrics": {"mine": {"stream": "clicks", "count": "x"}}}, "'clicks' is not a stream"),
        ({"checkpoint_interval": 5}, "needs a number and a unit.*checkpoint_interval"),
        ({"log_format": "xml"}, "log_format must be one of plain, json"),
        ({"port": "http"}, "port"),
        ({"time_zone": "Mars/Olympus"}, "IANA"),
        ({"app": "my app"}, "letters, digits"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(UsageError, match=message):
        build_config(settings)
