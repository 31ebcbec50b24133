"""A schema registry on loopback, with the routes that serializers and readers use."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Registry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.schemas = []
        self.subjects = {}
        self.down = False
        #: The Authorization header that a reader must send.
        self.authorization = None
        self.url = f"http://127.0.0.1:{self.server_port}"

    def register(self, subject, schema):
        schema = {
            name: schema[name] for name in ("schema", "schemaType", "references") if name in schema
        }
        if schema not in self.schemas:
            self.schemas.append(schema)
        number = self.schemas.index(schema) + 1
        versions = self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return {**schema, "id": number, "subject": subject, "version": versions.index(number) + 1}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(200, self.server.register(self._path()[1], schema))

    def do_GET(self):
        registry = self.server
        if registry.down or self.headers["Authorization"] != registry.authorization:
            return self._answer(503 if registry.down else 401, {})
        path = self._path()
        if path[0] == "associations":
            return self._answer(200, [])
        try:
            is_number = path[0] == "schemas"
            number = int(path[2]) if is_number else registry.subjects[path[1]][int(path[3]) - 1]
            return self._answer(200, registry.schemas[number - 1])
        except LookupError:
            return self._answer(404, {"error_code": 40403, "message": "not found"})

    def _path(self):
        return [unquote(part) for part in urlsplit(self.path).path.split("/")[1:]]

    def _answer(self, status, body):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def running_registry(tls=None):
    with Registry() as registry:
        if tls:
            registry.socket = tls.wrap_socket(registry.socket, server_side=True)
            registry.url = registry.url.replace("http:", "https:")
        threading.Thread(target=registry.serve_forever, args=(0.01,), daemon=True).start()
        yield registry
        registry.shutdown()
