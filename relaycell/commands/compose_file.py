"""A Docker Compose file with one service for each node of a cell."""

import json
import posixpath
from collections.abc import Mapping, Sequence

from cellcore.config.rules import relay_name, ue_name
from cellcore.host.addresses import ENB_PORT, LOOPBACK
from cellcore.protocol.messages import BUS, ENB
from relaycell.commands.container import NOBODY, OUT, PROJECT, WORK

_HEAD = f"""\
# Written by `relaycell compose`. Start the cell with `docker compose up`.
# Its network is internal and no node publishes a port, so the nodes need no key.

x-node: &node
  image: ${{RELAYCELL_IMAGE:-relaycell:local}}
  pull_policy: never
  user: "{NOBODY}:{NOBODY}"
  init: true
  networks: [cell]
  environment:
    RELAYCELL_ENB: {ENB}:{ENB_PORT}

# With your files: the entry point starts as root, and at once becomes their owner.
x-owner: &owner
  <<: *node
  user: "0:0"
  init: false

networks:
  cell:
    internal: true

services:
"""

Mounts = Mapping[str, str]  # read-only: the path in the container, from WORK → the path on the host


def compose_file(
    relays: int,
    ues: int,
    context: str,
    enb_arguments: Sequence[str],
    enb_mounts: Mounts,
    relay_arguments: Sequence[str],
    relay_mounts: Mounts,
    page_port: int | None = None,
) -> str:
    listen, project = ["--listen", "0.0.0.0", "--no-auth"], f".:{PROJECT}:ro"
    services = [
        _service(
            ENB,
            [ENB, *enb_arguments, *listen, "--out", "out"],
            [f"./out:{OUT}", project, *_volumes(enb_mounts)],
            pull_policy="build",
            build={"context": context, "args": ["RELAYCELL_BASE"]},
            stop_grace_period="1m",
        ),
        _service(BUS, [BUS, *listen, "--advertise", BUS], []),
    ]
    for relay in range(1, relays + 1):
        name = relay_name(relay)
        words = ["relay-node", "--id", str(relay), *listen, "--advertise", name, *relay_arguments]
        services.append(_service(name, words, _volumes(relay_mounts)))
    for ue in range(1, ues + 1):
        services.append(_service(ue_name(ue), ["ue-agent", "--id", str(ue)], []))
    if page_port is not None:
        # An internal network cannot publish a port, so the page has one of its own.
        services.append(
            _service(
                "watch",
                ["relaycell", "watch", "out", "--port", str(page_port), "--in-container"],
                [f"./out:{OUT}:ro", project],
                networks=["default"],
                ports=[f"{LOOPBACK}:{page_port}:{page_port}"],
            )
        )
    return _HEAD + "".join(services)


def _service(name: str, words: list[str], volumes: list[object], **more: object) -> str:
    """Unlike the service's name, its host name outlasts `docker network disconnect`."""
    first = {} if name == ENB else {"depends_on": [ENB]}
    keys = {"hostname": name, **first, **more, "command": words}
    lines = [f"<<: *{'owner' if volumes else 'node'}"]
    lines += [f"{key}: {_quoted(value)}" for key, value in keys.items()]
    lines += ["volumes:"] * bool(volumes) + [f"  - {_quoted(volume)}" for volume in volumes]
    return f"  {name}:\n" + "".join(f"    {line}\n" for line in lines)


def _volumes(mounts: Mounts) -> list[object]:
    sources = {posixpath.normpath(posixpath.join(WORK, name)): at for name, at in mounts.items()}
    return [
        {"type": "bind", "source": source, "target": target, "read_only": True}
        for target, source in sources.items()
    ]


def _quoted(value: object) -> str:
    """JSON is YAML. Compose would take a lone $ for a variable."""
    return json.dumps(value, ensure_ascii=False).replace("$", "$$")
