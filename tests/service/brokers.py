"""A real Mosquitto on loopback, and a plain client to look on with."""

import getpass
import socket
import subprocess
import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge_runtime.deploy.mosquitto import INSTALLED_AT
from tests.support import free_port, need_program, wait_until


class Mosquitto:
    def __init__(self, folder, port=None, configuration=None):
        self.port, self.process = port or free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._program = need_program("mosquitto")
        self._file, self.log = folder / f"mosquitto-{self.port}.conf", folder / f"mosquitto-{self.port}.log"
        plain = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        self._file.write_text(f"user {getpass.getuser()}\n" + (configuration or plain))

    @classmethod
    def deployed(cls, home, port):
        """With the files that `skerry init` wrote, where they lie."""
        return cls(home, port, (home / "skerry.conf").read_text().replace(INSTALLED_AT, str(home)))

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen([self._program, "-c", self._file], stdout=log, stderr=log)
        wait_until(self._listens, "Mosquitto")
        return self

    def _listens(self):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


class Onlooker:
    """`tls` is a folder and the stem of the certificate in it."""

    def __init__(self, port, *filters, tls=None, client_id=""):
        self.heard = []
        subscribed = threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id)
        if tls:
            folder, stem = tls
            client.tls_set(folder / "ca.crt", folder / f"{stem}.crt", folder / f"{stem}.key")
        client.on_connect = lambda *_: client.subscribe([(f, 0) for f in filters or ["nothing"]])
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.heard.append((message.topic, message.payload))
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(60)

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has dealt with it, whether it passed it on or not."""
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    def latest(self, topic):
        return next((payload for heard, payload in reversed(self.heard) if heard == topic), None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
