"""Plain MQTT clients, which share no code with the agents, to show what a broker lets through."""

import asyncio
import ssl
import tomllib

import aiomqtt

DEADLINE_S = 60


def client_of(address, **options):
    ((host, port),) = address.nodes
    return aiomqtt.Client(
        host, port, tls_context=address.tls_context(), timeout=DEADLINE_S, **options
    )


def client_from(config, *, certificate=True, **changes):
    """Log in as a bundle's settings file says, but for `changes`."""
    settings = tomllib.loads(config.read_text()) | changes
    host, port = settings["broker"].removeprefix("mqtts://").split(":")
    context = ssl.create_default_context(cafile=config.parent / settings["ca_file"])
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    if certificate:
        context.load_cert_chain(*(config.parent / settings[k] for k in ("cert_file", "key_file")))
    password = (config.parent / settings["password_file"]).read_text().strip()
    return aiomqtt.Client(
        settings.get("host", host),
        int(port),
        username=settings["username"],
        password=password if settings["username"] else None,
        identifier=settings.get("client_id"),
        will=settings.get("will"),
        tls_context=context,
        timeout=DEADLINE_S,
    )


async def next_message(client):
    async with asyncio.timeout(DEADLINE_S):
        message = await anext(client.messages)
    return message.topic.value, message.payload.decode()


async def delivered(client):
    """All that was sent to a client so far, since a SUBACK cannot overtake it."""
    await client.subscribe("nothing")
    return {await next_message(client) for _ in range(len(client.messages))}
