"""Sparkplug B: the payloads of edge nodes and their devices, and what their births declare.

The field numbers and type codes are those of the Eclipse Sparkplug specification, 3.0, chapter 6.
Only the fields that bear on a reading are declared here; protobuf passes over the others.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from schemas.extras import require
from workers.connect.outlet import Outlet
from workers.connect.records import Record

descriptor_pb2, descriptor_pool, message_factory, protobuf_message = (
    require(f"google.protobuf.{name}", "mqtt")
    for name in ("descriptor_pb2", "descriptor_pool", "message_factory", "message")
)

_MESSAGES = {
    "Payload": "uint64 timestamp 1, Metric* metrics 2",
    "Metric": "string name 1, uint64 alias 2, uint64 timestamp 3, uint32 datatype 4, "
    "bool is_null 7, Properties properties 9, uint32 int_value 10, uint64 long_value 11, "
    "float float_value 12, double double_value 13, bool boolean_value 14, "
    "string string_value 15, Template template_value 18",
    "Template": "Metric* metrics 2, bool is_definition 5",
    "Properties": "string* keys 1, Property* values 2",
    "Property": "uint32 int_value 3, uint64 long_value 4, string string_value 8",
}
"""Each field's type, with a star if it repeats, its name and its number."""
_VALUES = (
    "double_value",
    "float_value",
    "int_value",
    "long_value",
    "boolean_value",
    "string_value",
)
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
"""By type code. Signed integers travel in unsigned fields, as their two's complement."""
_OWN_METRICS = ("bdSeq", "Node Control/", "Device Control/", "Properties/")


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto")
    kinds = descriptor_pb2.FieldDescriptorProto
    for title, fields in _MESSAGES.items():
        message = file.message_type.add(name=title)
        for kind, name, number in map(str.split, fields.split(",")):
            label = kinds.LABEL_REPEATED if kind.endswith("*") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=int(number), label=label)
            if (kind := kind.rstrip("*")) in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


class Sparkplug:
    """A metric's tag is GROUP/NODE/DEVICE/NAME, without DEVICE for a node's own."""

    def __init__(self, outlet: Outlet) -> None:
        self._outlet = outlet
        self._births: dict[str, dict[str, Any]] = outlet.memory()
        """By node or device: the `names` of its aliases, and the `types` of its metrics."""
        self._learnt: dict[str, Any] = {}
        self._dead: list[str] = []

    def records(self, topic: str, data: bytes, came: str) -> list[Record]:
        """came: the time of any metric that has none. Raises ValueError."""
        _, group, kind, *sender = f"{topic}/".split("/")
        origin = "/".join([group, *sender[:-1]])
        if kind in ("NDEATH", "DDEATH"):
            for name, birth in self._births.items():
                if f"{name}/".startswith(f"{origin}/"):
                    self._dead += [f"{name}/{metric}" for metric in birth["types"]]
        if group == "STATE" or kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA"):
            return []
        try:
            payload = Payload.FromString(data)
        except protobuf_message.DecodeError:
            raise ValueError("this is not a Sparkplug B payload") from None
        if kind.endswith("BIRTH"):
            self._note_birth(origin, payload)
        birth = self._births.get(origin, {"names": {}, "types": {}})
        records = []
        for name, metric in _leaves(payload.metrics, birth["names"]):
            if not name:
                self._outlet.health.fault(
                    f"{origin} sends aliases that no birth message has named to cotree; "
                    "have the node send its birth again, as it does when it starts"
                )
            elif not name.startswith(_OWN_METRICS):
                time = metric.timestamp or payload.timestamp or came
                value = _value(metric, metric.datatype or birth["types"].get(name, 0))
                records.append(Record(f"{origin}/{name}", time, value, None, _quality(metric)))
        return records

    def learnt(self) -> dict[str, Any]:
        """The births since the last call, to be remembered: a node sends each only once."""
        learnt, self._learnt = self._learnt, {}
        return learnt

    def dead(self) -> list[str]:
        """The tags of the nodes and devices that have gone since the last call."""
        dead, self._dead = self._dead, []
        return dead

    def _note_birth(self, origin: str, payload: Any) -> None:
        names = {str(one.alias): one.name for one in payload.metrics if one.HasField("alias")}
        types = {name: metric.datatype for name, metric in _leaves(payload.metrics, {})}
        if (birth := {"names": names, "types": types}) != self._births.get(origin):
            self._births[origin] = self._learnt[origin] = birth


def _leaves(metrics: Iterable[Any], names: dict[str, str]) -> Iterator[tuple[str, Any]]:
    """Each metric with its name, or with none. A template's members are named below it."""
    for metric in metrics:
        name = metric.name or (names.get(str(metric.alias), "") if metric.HasField("alias") else "")
        if not name or not metric.HasField("template_value"):
            yield name, metric
        elif not metric.template_value.is_definition:
            for member, leaf in _leaves(metric.template_value.metrics, {}):
                yield member and f"{name}/{member}", leaf


def _value(metric: Any, datatype: int) -> object:
    value = next((getattr(metric, name) for name in _VALUES if metric.HasField(name)), None)
    if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):
        value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return None if metric.is_null else value


def _quality(metric: Any) -> tuple[tuple[str, object], ...]:
    """192 is good, as in OPC DA; 0 is bad and 500 stale."""
    pairs = zip(metric.properties.keys, metric.properties.values, strict=False)
    codes = [one.int_value or one.long_value for key, one in pairs if key.lower() == "quality"]
    return tuple(("opc quality", code) for code in codes)
