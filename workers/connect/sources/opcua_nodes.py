"""Which of an OPC UA server's variables are listed sensors."""

import re

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError

from workers.connect.outlet import Outlet, SourceError

NODE_ID = re.compile(r"(?:ns=\d+;|nsu=(?P<uri>[^;]+);)?(?P<own>[isgb]=.+)", re.DOTALL)
MOST_BROWSED = 20_000


async def find_variables(client: Client, root: str, outlet: Outlet) -> dict[ua.NodeId, str]:
    """Each with its sensor's ID. The server is browsed for the sensors whose tag is no NodeId."""
    listed, namespaces = outlet.tags.sensor_list, await client.get_namespace_array()
    found: dict[ua.NodeId, str] = {}
    sought = False
    for sensor, tag in zip(listed.sensors.ids, listed.tags, strict=True):
        if not NODE_ID.fullmatch(tag or sensor):
            sought = True
        elif node := await _node(client, tag or sensor, namespaces):
            found[node] = sensor
        else:
            outlet.health.fault(f"the server has no {tag or sensor}, the tag of sensor {sensor}")
    if sought or not outlet.watch:
        start = await _node(client, root, namespaces) if root else client.nodes.objects.nodeid
        if start is None:
            raise SourceError(f"`browse`: the server has no node {root}")
        await _browse(client, start, found, outlet)
    if not found:
        raise SourceError(
            "none of the server's variables is a listed sensor; give each sensor's NodeId, "
            "as in ns=2;s=Inlet.Flow, in the sensor list's `tag` column"
        )
    return found


async def _node(client: Client, text: str, namespaces: list[str]) -> ua.NodeId | None:
    """None unless the server has it."""
    try:
        if (match := NODE_ID.fullmatch(text)) and match["uri"]:
            text = f"ns={namespaces.index(match['uri'])};{match['own']}"
        node = ua.NodeId.from_string(text)
    except (ValueError, UaError):
        return None
    [kind] = await client.read_attributes([client.get_node(node)], AttributeIds.NodeClass)
    return node if kind.StatusCode is None or kind.StatusCode.is_good() else None


async def _browse(
    client: Client, start: ua.NodeId, found: dict[ua.NodeId, str], outlet: Outlet
) -> None:
    """A variable's tag is the path of its names, or the text of its NodeId."""
    waiting, seen = [(start, "")], {start}
    for parent, above in waiting:
        if len(seen) > MOST_BROWSED or (outlet.stopping.is_set() and outlet.watch):
            outlet.health.fault(f"only {len(seen):,} nodes were browsed; say where with `browse`")
            return
        outlet.expect()
        for child in await client.get_node(parent).get_children_descriptions():
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if node in seen or not node.NamespaceIndex:  # Namespace 0 is the standard's own.
                continue
            seen.add(node)
            path = f"{above}{child.BrowseName.Name}"
            if child.NodeClass == ua.NodeClass.Object:
                waiting.append((node, f"{path}/"))
            elif child.NodeClass == ua.NodeClass.Variable and node not in found:
                own = node.Identifier if isinstance(node.Identifier, str) else ""
                sensor = outlet.tags.sensor(own) or outlet.tags.sensor(path)
                if sensor is None:
                    outlet.health.note_unmatched([f"{path} ({node.to_string()})"])
                elif sensor not in found.values():
                    found[node] = sensor
                else:
                    outlet.health.fault(f"{path} is sensor {sensor} too; give that a NodeId as tag")
