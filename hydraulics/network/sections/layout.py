"""Cutting the text of a model into sections, rows and words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from hydraulics.errors import InputError, Problem
from hydraulics.network.sections.findings import InpProblems
from hydraulics.network.sections.rows import SectionTable
from hydraulics.network.spelling import did_you_mean, misspelling_of

NOUNS = {  # the sections that bear on hydraulics, and how a message names one of their rows
    "JUNCTIONS": "junction",
    "RESERVOIRS": "reservoir",
    "TANKS": "tank",
    "PIPES": "pipe",
    "PUMPS": "pump",
    "VALVES": "valve",
    "DEMANDS": "the demand of",
    "EMITTERS": "the emitter at",
    "LEAKAGE": "the leakage of",
    "STATUS": "the status of",
    "PATTERNS": "pattern",
    "CURVES": "curve",
    "CONTROLS": "control",
    "RULES": "rule",
    "OPTIONS": "option",
    "TIMES": "time",
}
_DESCRIPTIVE = ("TITLE", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS", "REPORT")
_OUT_OF_SCOPE = ("QUALITY", "SOURCES", "REACTIONS", "MIXING", "ENERGY", "ROUGHNESS")
SECTIONS = (*NOUNS, *_DESCRIPTIVE, *_OUT_OF_SCOPE, "END")
_SWMM = {"CONDUITS", "OUTFALLS", "XSECTIONS", "SUBCATCHMENTS", "RAINGAGES", "STORAGE", "WEIRS"}

_SWMM_OPTION = re.compile(r"\n[ \t]*(FLOW_UNITS|FLOW_ROUTING)\s", re.IGNORECASE)
_LINE_END = re.compile(r"\r{0,2}\n|\r")
WORD = re.compile(r'"([^"]*)"?|([^ \t]+)')
_HEADER = re.compile(r"\n[ \t]*\[([^\]\n;]*)(\]?)[^\n]*")
_ROW_START = re.compile(r"\n[ \t]*[^\s;]")
_PADDING = "\0\x1a\ufeff"  # left by disk blocks, by DOS, and by joining files end to end


@dataclass(frozen=True)
class SectionText:
    """A header and what follows it."""

    section: str | None
    """None if it is not one of EPANET's."""
    line: int
    body: str
    """From the end of the header's line, so that its nth line is the file's `line + n`."""
    has_rows: bool


class InpSections:
    """A file's sections. They may come in any order, and more than once."""

    def __init__(self, text: str, findings: InpProblems) -> None:
        self.findings = findings
        self.blocks = list(_blocks(plain(text), findings))

    def has_more_rows(self, sections: tuple[str, ...], limit: int) -> bool:
        bodies = [block.body for block in self.blocks if block.section in sections]
        if sum(body.count("\n") for body in bodies) <= limit:
            return False
        rows = (row for body in bodies for row in _ROW_START.finditer(body))
        return any(islice(rows, limit, None))

    def table(self, section: str) -> SectionTable:
        lines: list[int] = []
        words: list[list[str]] = []
        for block in self.blocks:
            if block.section == section:
                rows = _split(block.body)
                lines += [line for line, row in enumerate(rows, block.line) if row]
                words += filter(None, rows)
        return SectionTable(NOUNS.get(section, "the map position of"), lines, words, self.findings)

    def title(self) -> str:
        bodies = (block.body for block in self.blocks if block.section == "TITLE")
        lines = (line.strip() for body in bodies for line in body.split("\n"))
        return "\n".join(islice((line for line in lines if line and line[0] != ";"), 3))


def words_of(line: str) -> list[str]:
    """Only spaces and tabs part words: in a code page, other blanks can be halves of letters."""
    line = line.partition(";")[0]
    if '"' not in line and line.isascii():
        return line.split()
    words = [quoted or bare for quoted, bare in WORD.findall(line) if not bare.isspace()]
    # A row pasted from a web page may have nothing but no-break spaces between its words.
    return line.split() if len(words) == 1 and '"' not in line else words


def _split(body: str) -> list[list[str]]:
    if '"' not in body and body.isascii():
        return [line.partition(";")[0].split() for line in body.split("\n")]
    return [words_of(line) for line in body.split("\n")]


def plain(text: str) -> str:
    """With a line feed before every line, the first included, and no other line ends."""
    text = text.lstrip("\ufeff").rstrip(_PADDING)
    for padding in _PADDING:
        text = text.replace(padding, " ")
    unix = text.replace("\r\n", "\n")
    return "\n" + (_LINE_END.sub("\n", text) if "\r" in unix else unix)


def _blocks(text: str, findings: InpProblems) -> Iterator[SectionText]:
    headers = list(_HEADER.finditer(text))
    written = {header[1].strip().upper() for header in headers}
    if cause := _other_program(written, text):
        raise InputError(Problem(cause, findings.file))
    if written.isdisjoint(NOUNS):
        raise InputError(Problem(_why_not_a_model(text), findings.file))
    if stray := _ROW_START.search(text, 0, headers[0].start()):
        line = text.count("\n", 0, stray.end())
        findings.warn("preamble", line, "text before the first [SECTION] is passed over")
    line = text.count("\n", 0, headers[0].end())
    ends = [*(header.start() for header in headers[1:]), len(text)]
    for position, (header, end) in enumerate(zip(headers, ends, strict=True)):
        body = text[header.end() : end]
        has_rows = bool(_ROW_START.search(body))
        section = _section(header, line, has_rows, findings)
        if section == "END":
            if any(later[1].upper() in NOUNS for later in headers[position:]):
                findings.warn("end", line, "sections after [END] are passed over, as in EPANET")
            return
        yield SectionText(section, line, body, has_rows)
        line += body.count("\n") + 1


def _section(header: re.Match[str], line: int, has_rows: bool, findings: InpProblems) -> str | None:
    written = header[1].strip()
    name = "COORD" if written.upper() == "COORDS" else written.upper()
    # Before 2.3, EPANET took the first four letters of a header as enough.
    section = next((s for s in SECTIONS if s == name or (name[3:] and s.startswith(name))), None)
    if section and f"{header[1].upper()}{header[2]}" != f"{section}]":
        findings.respellings[line] = [f"[{section}]"]
    if section == "ROUGHNESS" and has_rows:
        findings.warn(section, line, "[ROUGHNESS] is passed over, as in EPANET; [PIPES] counts")
    if section:
        return section
    if has_rows and (meant := misspelling_of(name, NOUNS)):
        findings.error(line, f"[{written}] is not a section (did you mean [{meant}]?)")
    else:
        guess = did_you_mean(f"[{name}]", (f"[{section}]" for section in SECTIONS))
        cause = f"[{written}] is not an EPANET section and is passed over{guess}"
        findings.warn(f"[{name}]", line, cause)
    return None


def _other_program(sections: set[str], text: str) -> str | None:
    """Files of these programs share sections with EPANET's, and would get an error for each row."""
    drains = sections & _SWMM or _SWMM_OPTION.search(text[:100_000])
    if drains and sections.isdisjoint(("PIPES", "RESERVOIRS", "VALVES")):
        return (
            "this is a SWMM model, of sewers or drains; cotree needs an EPANET model, "
            "of pipes under pressure"
        )
    if "SPECIES" in sections and "JUNCTIONS" not in sections:
        return "this is an EPANET-MSX file, of water quality; give the .inp model that goes with it"
    return None


def _why_not_a_model(text: str) -> str:
    if text.isspace():
        return "the file is empty"
    if "<EPANET2>" in text[:32]:
        return "this is an EPANET project; in EPANET, use File > Export > Network to get an .inp"
    return "this is not an EPANET .inp file: it has no section such as [JUNCTIONS] or [PIPES]"
