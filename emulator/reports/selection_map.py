"""A quick picture of who was selected, cheap enough to draw while training."""

import io

import numpy as np
from PIL import Image, ImageDraw

from emulator.network.topology import Topology
from emulator.network.units import Floats, Ints

SIDE_PIXELS = 640
MOST_IDLE_DRAWN = 5000


def draw_selection(topology: Topology, selected: Ints, round_number: int) -> bytes:
    """A PNG."""
    radius_m = topology.coverage_radius_m
    reach_m = max(np.abs(topology.positions_m).max(), np.abs(topology.stations_m).max() + radius_m)
    pixels_per_m = 0.43 * SIDE_PIXELS / reach_m
    image = Image.new("RGB", (SIDE_PIXELS, SIDE_PIXELS), "white")
    draw = ImageDraw.Draw(image)

    def pixels(points_m: Floats) -> list[list[float]]:
        return list((SIDE_PIXELS / 2 + points_m * [pixels_per_m, -pixels_per_m]).tolist())

    dot = 6 if len(topology.positions_m) <= 200 else 3
    for centre in pixels(topology.stations_m):
        draw.circle(centre, radius_m * pixels_per_m, outline="#999999", width=2)
    for centre in pixels(topology.positions_m[:MOST_IDLE_DRAWN]):
        draw.circle(centre, dot - 1, fill="#c4c4c4")
    for centre in pixels(topology.positions_m[selected[:MOST_IDLE_DRAWN]]):
        draw.circle(centre, dot, fill="#d55e00")
    for centre in pixels(topology.stations_m):
        draw.regular_polygon((*centre, 12), 3, fill="#0072b2")
    title = (
        f"Round {round_number}: {len(selected):,} of {len(topology.station):,} selected (orange)"
    )
    draw.text((10, 6), title, fill="black", font_size=24)
    scale = f"Triangle: station. Circle radius: {radius_m / 1000:g} km"
    draw.text((10, SIDE_PIXELS - 32), scale, fill="#555555", font_size=22)
    png = io.BytesIO()
    image.save(png, "PNG")
    return png.getvalue()
