"""Reading EPANET input files, with the meaning that EPANET 2.3 gives them."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from hydraulics.errors import InputError, Problem
from hydraulics.memory_file import MemoryFile
from hydraulics.network.model import Network
from hydraulics.network.sections.connections import check_connections
from hydraulics.network.sections.demands import DemandRows, read_demands
from hydraulics.network.sections.drawing import read_coordinates, read_vertices
from hydraulics.network.sections.findings import InpProblems
from hydraulics.network.sections.layout import InpSections
from hydraulics.network.sections.links import LinkRows, read_links
from hydraulics.network.sections.nodes import read_nodes
from hydraulics.network.sections.operation import Elements, read_controls, read_rules
from hydraulics.network.sections.options import read_options
from hydraulics.network.sections.series import CurveSection, Patterns, read_patterns
from hydraulics.network.sections.times import read_times
from hydraulics.network.spelling import did_you_mean
from hydraulics.network.units import units_of
from hydraulics.text import LEGACY, decode, detect_encoding

MAX_BYTES = 500_000_000
MAX_NODES = 1_000_000
MAX_LINKS = 1_000_000


@dataclass(frozen=True)
class ParsedModel:
    """A network, and where in the text its parts came from."""

    network: Network
    layout: InpSections
    links: LinkRows
    demands: DemandRows
    patterns: Patterns
    curves: CurveSection


def read_inp(path: str | os.PathLike[str], encoding: str | None = None) -> Network:
    """The network in an EPANET .inp file, in SI units.

    Raises `InputError` with every problem in the file, and issues an `InputWarning` for each kind
    of thing that was passed over or assumed. `encoding` is needed only to show the IDs of a file
    in a code page other than Windows-1252 with the right letters.
    """
    data = read_model_bytes(path)
    findings = InpProblems(str(path))
    network = parse_model(decode(data, encoding, str(path)), findings).network
    if encoding is None and detect_encoding(data) == LEGACY:
        _warn_of_guessed_letters(network, findings)
    findings.tell()
    return network


def parse_inp(text: str, name: str = "model") -> Network:
    """`read_inp` for text. Messages give `name` as the file."""
    findings = InpProblems(name)
    network = parse_model(text, findings).network
    findings.tell()
    return network


def read_model_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    return decode(read_model_bytes(path), encoding, str(path))


def read_model_bytes(path: str | os.PathLike[str]) -> bytes:
    if isinstance(path, MemoryFile):
        return path.data
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(Problem("this is a folder; name the .inp file in it", str(path)))
        if file.stat().st_size <= MAX_BYTES:
            with file.open("rb") as stream:  # a pipe has no size until it is read
                data = stream.read() if file.is_file() else stream.read(MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:
                return data
    except FileNotFoundError:
        guess = did_you_mean(file.name, (other.name for other in file.parent.glob("*")))
        raise InputError(Problem(f"there is no such file{guess}", str(path))) from None
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(path))) from None
    raise _too_large(f"{MAX_BYTES // 1_000_000} MB", str(path))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A large model is a million small lists, and searching them for cycles would find none."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@_collector_paused()
def parse_model(text: str, findings: InpProblems) -> ParsedModel:
    """The network is sound only if `findings.tell()` then raises nothing."""
    layout = _layout_within_limits(text, findings)
    settings = read_options(layout.table("OPTIONS"))
    units = units_of(settings.options)
    patterns, curves = read_patterns(layout.table("PATTERNS")), CurveSection(layout.table("CURVES"))
    nodes = read_nodes(layout, units, patterns.names, curves)
    links = read_links(layout, settings.options, nodes.names, patterns, curves)
    demands = read_demands(layout.table("DEMANDS"), nodes, patterns.names, settings)
    check_connections(nodes, links)
    coordinates = read_coordinates(layout.table("COORDINATES"), nodes.names, len(nodes.nodes))
    elements = Elements(nodes, links, units)
    network = Network(
        nodes=replace(nodes.nodes, coordinates=coordinates),
        links=replace(links.links, vertices=read_vertices(layout.table("VERTICES"), links.names)),
        tanks=nodes.tanks,
        demands=demands.demands,
        patterns=patterns.multipliers,
        controls=read_controls(layout.table("CONTROLS"), elements),
        rules=read_rules(layout.table("RULES"), elements),
        times=read_times(layout.table("TIMES")),
        options=settings.options,
        title=layout.title(),
    )
    return ParsedModel(network, layout, links, demands, patterns, curves)


def _layout_within_limits(text: str, findings: InpProblems) -> InpSections:
    if len(text) > MAX_BYTES:
        raise _too_large(f"{MAX_BYTES // 1_000_000} MB", findings.file)
    layout = InpSections(text, findings)
    if layout.has_more_rows(("PIPES", "PUMPS", "VALVES"), MAX_LINKS):
        raise _too_large(f"{MAX_LINKS:,} links", findings.file)
    if layout.has_more_rows(("JUNCTIONS", "RESERVOIRS", "TANKS"), MAX_NODES):
        raise _too_large(f"{MAX_NODES:,} nodes", findings.file)
    return layout


def _too_large(limit: str, file: str) -> InputError:
    return InputError(Problem(f"the model is over the limit of {limit}; split it by zone", file))


def _warn_of_guessed_letters(network: Network, findings: InpProblems) -> None:
    ids = (*network.nodes.ids, *network.links.ids)
    if example := next((name for name in ids if not name.isascii()), None):
        cause = f"the file is not Unicode and is read as Windows-1252; if IDs such as {example} "
        findings.warn("encoding", None, cause + "look wrong, save it as UTF-8", example)
