"""Prints the figures as Markdown tables, and draws the README's chart."""

import html
import statistics
from collections.abc import Sequence
from pathlib import Path

from load import Case, ratios


def heading(title: str, *columns: str) -> None:
    print(f"\n| {' | '.join((title, *columns))} |\n|{'---|' * (len(columns) + 1)}", flush=True)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def rates(title: str, cases: Sequence[tuple[Case, Case]]) -> None:
    """Each case with the one that its ratio is to."""
    heading(title, "Requests/s", "Range", "Ratio", "p99, ms")
    for case, baseline in cases:
        spread = f"{min(case.rates) / 1000:.0f}k to {max(case.rates) / 1000:.0f}k"
        ratio = statistics.median(ratios(case.rates, baseline.rates))
        row(case.name, f"{round(case.rate, -2):,.0f}", spread, f"{ratio:.2f}", f"{case.p99:.2f}")


def chart(path: Path, title: str, bars: Sequence[tuple[str, float]]) -> None:
    """Horizontal bars, with a line where the ratio is 1."""
    label_width, unit, y = 470, 220, 32
    parts = [f'<text x="16" y="{y}" font-weight="600">{html.escape(title)}</text>']
    for name, ratio in bars:
        y += 24
        parts += [
            f'<text x="16" y="{y}">{html.escape(name)}</text>',
            f'<text x="{label_width - 8}" y="{y}" text-anchor="end">{ratio:.2f}</text>',
            f'<rect x="{label_width}" y="{y - 13}" width="{ratio * unit:.0f}" height="16" rx="2" fill="#2563eb"/>',
        ]
    parts.append(f'<path d="M{label_width + unit} 40V{y + 8}" stroke="#111827" stroke-dasharray="4 3"/>')
    frame = f'width="760" height="{y + 20}" font-family="system-ui, sans-serif" font-size="14" fill="#111827"'
    background = '<rect width="100%" height="100%" rx="6" fill="#fff"/>'
    path.write_text("\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', background, *parts, "</svg>\n"]))
