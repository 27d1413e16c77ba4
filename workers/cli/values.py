"""The library's parsers of typed values, with their errors as mistakes in a flag."""

from collections.abc import Callable
from typing import Any, TypeVar

from typer import BadParameter

from workers.library import values

T = TypeVar("T")


def _for_a_flag(parse: Callable[[Any], T]) -> Callable[[Any], T]:
    def parsed(typed: Any) -> T:
        try:
            return parse(typed)
        except ValueError as error:
            raise BadParameter(str(error)) from None

    return parsed


parse_duration = _for_a_flag(values.parse_duration)
parse_percentage = _for_a_flag(values.parse_percentage)
parse_moment = _for_a_flag(values.parse_moment)
parse_timezone = _for_a_flag(values.parse_timezone)
parse_encoding = _for_a_flag(values.parse_encoding)
parse_length = _for_a_flag(values.parse_length)
parse_head = _for_a_flag(values.parse_head)
parse_volume = _for_a_flag(values.parse_volume)
parse_flow = _for_a_flag(values.parse_flow)
