"""Draws our time as a share of the fastest peer's."""

from html import escape

WIDTH, LEFT, SCALE, ROW, TOP = 980, 390, 300, 30, 46
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #24292f } .quiet { fill: #656d76 } .page { fill: #fff }
.win { fill: #2b7a9e } .loss { fill: #c4661f } line { stroke: #656d76; stroke-dasharray: 3 3 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .quiet { fill: #9198a1 } .page { fill: #0d1117 }
}
"""


def draw(rows):
    rows = [row for row in rows if row.peer]
    height, even = TOP + ROW * len(rows) + 10, LEFT + SCALE
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" role="img">',
        f"<title>scoutdi's time as a share of the fastest peer's</title><style>{STYLE}</style>",
        f'<rect class="page" width="{WIDTH}" height="{height}"/>',
        f'<text x="{LEFT}" y="24">Time against the fastest peer, cut at 1.3; shorter is better</text>',
        f'<line x1="{even}" x2="{even}" y1="{TOP - 10}" y2="{height - 8}"/>',
    ]
    for number, row in enumerate(rows):
        y, length = TOP + ROW * number, min(row.ratio, 1.3) * SCALE
        label, look = escape(row.case.replace("`", "")), "win" if row.ratio < 1 else "loss"
        parts += [
            f'<text x="{LEFT - 10}" y="{y + 14}" text-anchor="end">{label}</text>',
            f'<rect class="{look}" x="{LEFT}" y="{y}" width="{length:.0f}" height="20"/>',
            f'<text x="{max(even, LEFT + length) + 10:.0f}" y="{y + 14}">{row.ratio:.2f}'
            f'<tspan class="quiet"> of {escape(row.peer)}</tspan></text>',
        ]
    return "\n".join([*parts, "</svg>", ""])
