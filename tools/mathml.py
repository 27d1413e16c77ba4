"""An MkDocs hook that turns the manual's TeX into MathML, which browsers draw with no script."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    return EQUATION.sub(_as_mathml, content)


def _as_mathml(equation: re.Match[str]) -> str:
    tag, tex = equation.groups()
    mathml = convert(html.unescape(tex), display="block" if tag == "div" else "inline")
    if "\\" in mathml:
        raise ValueError(f"this equation has a command that latex2mathml does not know: {tex}")
    return f"<p>{mathml}</p>" if tag == "div" else mathml
