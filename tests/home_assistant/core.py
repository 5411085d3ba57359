"""Runs Home Assistant's core with only its MQTT integration, until SIGTERM.

Each change of an entity is a line of JSON on standard output. Warnings and errors go to standard error.
"""

import argparse
import asyncio
import json
import logging
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from homeassistant import bootstrap, config_entries, loader
from homeassistant.const import EVENT_STATE_CHANGED, Platform
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component

BROKER = "127.0.0.1"
# Other integrations import these, and their own requirements are not installed.
LEFT_OUT = ["bluetooth", "camera", "cloud"]
OWN_ENTITY = "zone.home"


def refuse_other_hosts(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "socket.getaddrinfo":
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto"):
        host = arguments[1][0]
    else:
        return
    if host != BROKER:
        logging.getLogger(__name__).error("Home Assistant tried to reach %s", host)
        raise PermissionError(host)


def is_not_about_speed(record: logging.LogRecord) -> bool:
    """A busy machine draws these warnings, whatever the daemon sends."""
    return not any(words in str(record.msg) for words in ("took %.3f seconds", "is taking over %s seconds"))


def report(entity_id: str, state: str, attributes: Mapping[str, Any]) -> None:
    print(json.dumps([entity_id, state, attributes]), flush=True)


def report_changes(hass: HomeAssistant) -> None:
    """Besides its own states, an entity can be `disabled` or `removed`."""
    registry = entity_registry.async_get(hass)

    @callback
    def state_changed(event: Event) -> None:
        if event.data["entity_id"] == OWN_ENTITY:
            return
        if state := event.data["new_state"]:
            report(state.entity_id, state.state, state.attributes)
        else:
            report(event.data["entity_id"], "removed", {})

    @callback
    def registry_changed(event: Event) -> None:
        entry = registry.async_get(event.data["entity_id"])
        if entry and entry.disabled:
            report(entry.entity_id, "disabled", {})

    hass.bus.async_listen(EVENT_STATE_CHANGED, state_changed)
    hass.bus.async_listen(entity_registry.EVENT_ENTITY_REGISTRY_UPDATED, registry_changed)


def enable_one_of_each() -> None:
    """Enabling them afterwards, as a user does, takes effect only after 30 s."""
    from homeassistant.components.mqtt.mixins import MqttEntity

    def is_first_copy(entity: MqttEntity) -> bool:
        return all(word == "1" for word in str(entity.name).split() if word.isdigit())

    MqttEntity.entity_registry_enabled_default = property(is_first_copy)  # type: ignore[assignment,method-assign]


async def add_mqtt(hass: HomeAssistant, port: int) -> None:
    from homeassistant.components.mqtt.const import PLATFORMS

    # These two serve pictures over HTTP.
    PLATFORMS.remove(Platform.CAMERA)
    PLATFORMS.remove(Platform.IMAGE)
    if hass.config_entries.async_entries("mqtt"):
        await async_setup_component(hass, "mqtt", {})
        return
    entry = config_entries.ConfigEntry(
        version=1,
        minor_version=1,
        domain="mqtt",
        title=BROKER,
        data={"broker": BROKER, "port": port},
        source=config_entries.SOURCE_USER,
    )
    await hass.config_entries.async_add(entry)


async def run(folder: Path, port: int) -> None:
    (folder / "configuration.yaml").touch()
    hass = HomeAssistant(str(folder))
    hass.config.skip_pip = True
    # MQTT needs these only for its dialogs. Calling them loaded keeps the HTTP server from starting.
    hass.config.components.update(["http", "file_upload"])
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    report_changes(hass)
    await add_mqtt(hass, port)
    await hass.async_start()

    stop = asyncio.Event()
    hass.loop.add_signal_handler(signal.SIGTERM, stop.set)
    await stop.wait()
    await hass.async_stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where it keeps its registries")
    parser.add_argument("port", type=int, help=f"of the broker on {BROKER}")
    parser.add_argument("--one-of-each", action="store_true", help="enable all but the later numbered copies")
    arguments = parser.parse_args()

    handler = logging.StreamHandler()
    handler.addFilter(is_not_about_speed)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    sys.addaudithook(refuse_other_hosts)
    for name in LEFT_OUT:
        module = ModuleType(f"homeassistant.components.{name}")
        sys.modules[module.__name__] = module
    if arguments.one_of_each:
        enable_one_of_each()
    asyncio.run(run(arguments.folder, arguments.port))


if __name__ == "__main__":
    main()
