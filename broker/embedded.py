"""The stand-in for Mosquitto: `python -m broker.embedded HOST PORT [CERTIFICATE KEY]`."""

import asyncio
import importlib.metadata
import logging
import sys

from amqtt.broker import Broker

from shared.mqtt.address import is_loopback


async def serve(host: str, port: str, *tls_files: str) -> None:
    if not is_loopback(host):
        raise ValueError("the embedded broker checks no logins, so it serves loopback only")
    listener: dict[str, object] = {
        "type": "tcp",
        "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}",
    }
    if tls_files:
        listener |= {"ssl": True, "certfile": tls_files[0], "keyfile": tls_files[1]}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": {"default": listener}, "plugins": plugins}).start()
    print(f"amqtt version {importlib.metadata.version('amqtt')} running", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    # amqtt logs a traceback for every client that goes away without a goodbye.
    logging.disable(logging.CRITICAL)
    try:
        asyncio.run(serve(*sys.argv[1:]))
    except Exception as error:
        sys.exit(f"Error: {error}")
