"""`--crs`, for the commands that can put their results on a map."""

from typing import Annotated

from typer import Option

ResultsCrs = Annotated[
    str | None,
    Option(
        "--crs",
        metavar="CRS",
        help="The model's coordinate system, as in EPSG:27700. Also writes results.geojson.",
    ),
]
