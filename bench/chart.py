"""Draws groups of bars as SVG."""
from html import escape

COLOURS = ["#b8b8b8", "#8a8a8a", "#5c5c5c", "#0b6fc2", "#7ab8e8"]
WIDTH, LEFT, RIGHT, TOP, BAR, GAP = 760, 130, 50, 56, 11, 10


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def bar(x: float, y: float, width: float, number: int) -> str:
    return (f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.1f}" height="{BAR - 1}" '
            f'fill="{COLOURS[number % len(COLOURS)]}"/>')


def bar_chart(title: str, groups: dict[str, dict[str, float]]) -> str:
    names = list(next(iter(groups.values())))
    scale = (WIDTH - LEFT - RIGHT) / max(max(values.values()) for values in groups.values())
    shapes = [text(LEFT, 18, title)]
    for number, name in enumerate(names):
        shapes += [bar(LEFT + 120 * number, 30, BAR, number),
                   text(LEFT + 120 * number + 16, 39, name)]
    y = TOP
    for label, values in groups.items():
        shapes.append(text(LEFT - 8, y + BAR * len(names) / 2 + 4, label, "end"))
        for number, value in enumerate(values.values()):
            shapes += [bar(LEFT, y, value * scale, number),
                       text(LEFT + value * scale + 4, y + BAR - 2, f"{value:.1f}")]
            y += BAR
        y += GAP
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" '
        'font-family="sans-serif" font-size="11">',
        '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"])
