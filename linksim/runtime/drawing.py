"""A flowgraph as SVG: rows from top to bottom, with long edges led round the side."""

from collections import defaultdict
from html import escape
from statistics import fmean

from linksim.runtime.block import Block
from linksim.runtime.wiring import Connection

BOX_HEIGHT, ROW_PITCH, BOX_GAP, LANE_PITCH, MARGIN, CHARACTER_WIDTH = 26, 52, 16, 10, 24, 7
STREAM_COLOUR, MESSAGE_COLOUR = "#33465c", "#c2571a"

Point = tuple[float, float]


def draw_svg(blocks: list[Block], connections: list[Connection]) -> str:
    rows = _assign_rows(blocks, connections)
    box_width = 20 + CHARACTER_WIDTH * max((len(block.name) for block in blocks), default=0)
    tops = _place(rows, connections, box_width)
    right = max((x for x, _ in tops.values()), default=0) + box_width / 2

    shapes, lanes = [], 0
    for connection in connections:
        source, target = connection.source.block, connection.target.block
        (x1, y1), (x2, y2) = tops[source], tops[target]
        y1 += BOX_HEIGHT
        if rows[target] == rows[source] + 1:
            bend = (y1 + y2) / 2
            path = f"M{x1} {y1}C{x1} {bend} {x2} {bend - 8} {x2} {y2 - 6}V{y2}"
        else:
            lanes += 1
            x1, x2, step = x1 + box_width / 3, x2 + box_width / 3, 5 + 3 * (lanes % 3)
            path = f"M{x1} {y1}v{step}H{right + lanes * LANE_PITCH}V{y2 - step - 5}H{x2}V{y2}"
        shapes.append(_edge(path, connection))
    shapes += [_box(block.name, top, box_width) for block, top in tops.items()]

    width = right + lanes * LANE_PITCH + MARGIN
    height = max(rows.values(), default=0) * ROW_PITCH + BOX_HEIGHT + 2 * MARGIN
    arrows = "".join(
        f'<marker id="arrow-{colour[1:]}" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5" '
        f'markerHeight="5" orient="auto"><path d="M0 0L8 4L0 8z" fill="{colour}"/></marker>'
        for colour in (STREAM_COLOUR, MESSAGE_COLOUR)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'font-family="sans-serif" font-size="12" role="img" aria-label="Flowgraph">'
        f"<defs>{arrows}</defs>{''.join(shapes)}</svg>"
    )


def _assign_rows(blocks: list[Block], connections: list[Connection]) -> dict[Block, int]:
    """Each block below all that feed it, leaving out the messages that close a loop."""
    below: dict[Block, list[Block]] = {block: [] for block in blocks}
    for connection in sorted(connections, key=lambda c: not c.is_stream):
        source, target = connection.source.block, connection.target.block
        if not _reaches(below, target, source):
            below[source].append(target)
    rows = dict.fromkeys(blocks, 0)
    for _ in blocks:
        for source in blocks:
            for target in below[source]:
                rows[target] = max(rows[target], rows[source] + 1)
    for block in sorted(blocks, key=lambda b: -rows[b]):  # pull sources down to their readers
        rows[block] = min((rows[target] - 1 for target in below[block]), default=rows[block])
    return rows


def _reaches(below: dict[Block, list[Block]], start: Block, goal: Block) -> bool:
    found = [start]
    for block in found:
        found += [target for target in dict.fromkeys(below[block]) if target not in found]
    return goal in found


def _place(
    rows: dict[Block, int], connections: list[Connection], box_width: float
) -> dict[Block, Point]:
    """The middle of each box's top edge. A block goes under the blocks that feed it."""
    members: dict[int, list[Block]] = defaultdict(list)
    for block, row in rows.items():
        members[row].append(block)
    pitch = box_width + BOX_GAP
    centre = MARGIN + (max(map(len, members.values()), default=0) * pitch - BOX_GAP) / 2
    tops: dict[Block, Point] = {}

    def feeders_x(block: Block) -> float:
        feeders = [c.source.block for c in connections if c.target.block is block]
        return fmean([tops[feeder][0] for feeder in feeders if feeder in tops] or [0])

    for row in sorted(members):
        for column, block in enumerate(sorted(members[row], key=feeders_x)):
            x = centre + (column - (len(members[row]) - 1) / 2) * pitch
            tops[block] = (x, MARGIN + row * ROW_PITCH)
    return tops


def _edge(path: str, connection: Connection) -> str:
    colour = STREAM_COLOUR if connection.is_stream else MESSAGE_COLOUR
    dashes = "none" if connection.is_stream else "4 3"
    label = f"{connection.source} → {connection.target}: {connection.source.item_type.__name__}"
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.3" '
        f'stroke-dasharray="{dashes}" marker-end="url(#arrow-{colour[1:]})">'
        f"<title>{escape(label)}</title></path>"
    )


def _box(name: str, top: Point, width: float) -> str:
    x, y = top
    return (
        f'<rect x="{x - width / 2}" y="{y}" width="{width}" height="{BOX_HEIGHT}" rx="5" '
        f'fill="#eef3f9" stroke="{STREAM_COLOUR}"/>'
        f'<text x="{x}" y="{y + 17}" text-anchor="middle" fill="#14202e">{escape(name)}</text>'
    )
