"""A report as one HTML file, drawn by the control room's own scripts.

Its content travels as compressed JSON in base64, so nothing from a user's files is in the markup.
Its security policy lets it fetch nothing.
"""

import base64
import gzip
import hashlib
import html
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from string import Template

from schemas.output import REPORT_FILE
from workers.web.documents import Document

_STATIC = Path(__file__).parents[1] / "web" / "static"
_STYLES = ("base", "map", "charts", "alarms", "report")
_IMPORT = re.compile(r'from "\./([a-z]+\.js)"')
_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; \
script-src data: $imports_hash; style-src $style_hash; \
img-src data:; base-uri 'none'; form-action 'none'">
<title>$title</title>
<link rel="icon" href="$icon">
<style>$style</style>
<script type="importmap">$imports</script>
<script type="module" src="$script"></script>
</head>
<body>
<noscript>This report needs JavaScript.</noscript>
<main></main>
<script type="application/gzip" id="content">$content</script>
</body>
</html>
""")


@dataclass(frozen=True)
class Report:
    """static/report.js shows it; explorer.js describes a layer, and chart.js a plot."""

    title: str
    facts: Sequence[tuple[str, str]]
    map: Document
    layers: Sequence[Document] = ()
    sections: Sequence[Document] = ()
    """Each has a `title`, a `note`, and `plots`, a `table` or `text`."""
    histories: Document | None = None
    state: Document | None = None
    """A live state, whose layers are shown."""
    alarms: Sequence[Document] | None = None
    written: str = field(
        default_factory=lambda: f"cotree {version('cotree')}, {datetime.now():%d %b %Y %H:%M}"
    )

    def write_in(self, folder: Path) -> None:
        (folder / REPORT_FILE).write_bytes(self.to_html())

    def to_html(self) -> bytes:
        content = json.dumps(vars(self), allow_nan=False, separators=(",", ":")).encode()
        modules = _modules("report.js")
        script, imports = modules.pop("report.js"), json.dumps({"imports": modules})
        style = "".join(_read(f"{name}.css") for name in _STYLES)
        page = _PAGE.substitute(
            title=html.escape(self.title),
            icon=_data_url("image/svg+xml", _read("icon.svg")),
            style=style,
            style_hash=_hash(style),
            imports=imports,
            imports_hash=_hash(imports),
            script=script,
            content=base64.b64encode(gzip.compress(content, 4)).decode(),
        )
        return page.encode(errors="replace")


def _modules(first: str) -> dict[str, str]:
    """A module and all that it imports, as data URLs. Those have no folder to be relative to."""
    names, modules = [first], {}
    for name in names:
        source = _read(name)
        names += [other for other in _IMPORT.findall(source) if other not in names]
        modules[name] = _data_url("text/javascript", _IMPORT.sub(r'from "\1"', source))
    return modules


def _read(name: str) -> str:
    return (_STATIC / name).read_text("utf-8")


def _data_url(kind: str, text: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
