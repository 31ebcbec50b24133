"""Find Java, and Apache Kafka's jars, for the local broker."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from sketchstream.errors import SketchstreamError

KAFKA_VERSION = "4.4.0"
OLDEST_JAVA = 17
# Kafka alone brings slf4j-api 1.7, to which this logger does not bind.
_ARTIFACTS = (
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.slf4j", "slf4j-api", "2.0.20"),
    ("org.slf4j", "slf4j-simple", "2.0.20"),
)
_WITHOUT = "Or start Kafka with the compose file in deploy/; `demo` and `run` need no broker."


class NoKafkaError(SketchstreamError):
    """This machine lacks what a local broker needs."""


def find_java() -> Path:
    """The `java` of JAVA_HOME, else of the PATH."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=Path(home, "bin") if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise NoKafkaError(
            f"a local broker needs Java {OLDEST_JAVA} or later, and there is none {where}. "
            f"Install it, with Maven unless KAFKA_HOME names an Apache Kafka folder. {_WITHOUT}"
        )
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if version is None or int(version[1]) < OLDEST_JAVA:
        raise NoKafkaError(
            f"a local broker needs Java {OLDEST_JAVA} or later, and {java} says: "
            f"{banner.strip()[:200]}. Set JAVA_HOME to a newer one. {_WITHOUT}"
        )
    return Path(java)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sketchstream"


def find_jars() -> Path:
    """The `libs` of KAFKA_HOME, else a folder in the user's cache that Maven fills once."""
    if home := os.environ.get("KAFKA_HOME"):
        libs = Path(home, "libs")
        if not any(libs.glob("kafka*.jar")):
            raise NoKafkaError(f"KAFKA_HOME is set, but {libs} holds no Kafka jars")
        return libs
    libs = cache_folder() / f"kafka-{KAFKA_VERSION}"
    if not libs.is_dir():
        _fetch_jars(libs)
    return libs


def _fetch_jars(libs: Path) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise NoKafkaError(
            "a local broker needs Apache Kafka: install Maven, which fetches it once, or set "
            f"KAFKA_HOME to an unpacked Kafka {KAFKA_VERSION} or later. {_WITHOUT}"
        )
    print(f"Fetching Apache Kafka {KAFKA_VERSION} with Maven, once, into {libs}", file=sys.stderr)
    libs.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=libs.parent) as work:
        Path(work, "pom.xml").write_text(_pom())
        command = [maven, "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=libs"]
        fetched = subprocess.run(command, cwd=work, capture_output=True, text=True)
        if fetched.returncode:
            said = (fetched.stdout + fetched.stderr).strip()[:1000]
            raise NoKafkaError(f"Maven could not fetch Apache Kafka: {said}\n{_WITHOUT}")
        try:
            Path(work, "libs").rename(libs)
        except OSError:
            if not libs.is_dir():  # Otherwise another process has just done the same.
                raise


def _pom() -> str:
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId>"
        f"<version>{version}</version></dependency>"
        for group, name, version in _ARTIFACTS
    )
    return (
        "<project><modelVersion>4.0.0</modelVersion><groupId>sketchstream</groupId>"
        "<artifactId>broker</artifactId><version>1</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
