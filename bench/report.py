"""Prints the figures as Markdown tables, and draws the README's chart."""

import html
from collections.abc import Sequence
from pathlib import Path

from load import Case


def heading(title: str, *columns: str) -> None:
    print(f"\n| {' | '.join((title, *columns))} |\n|{'---|' * (len(columns) + 1)}", flush=True)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def rates(title: str, cases: Sequence[tuple[Case, Case]]) -> None:
    """Each case with the one that its ratio is to."""
    heading(title, "Requests/s", "Range", "Ratio", "p99, ms")
    for case, baseline in cases:
        spread = f"{min(case.rates) / 1000:.0f}k to {max(case.rates) / 1000:.0f}k"
        row(case.name, f"{round(case.rate, -2):,.0f}", spread, f"{case.rate / baseline.rate:.2f}", f"{case.p99:.2f}")


def chart(path: Path, groups: Sequence[tuple[str, Sequence[Case]]]) -> None:
    """Horizontal bars, each group relative to its first case."""
    label_width, unit, parts, y = 290, 330, [], 10
    for title, cases in groups:
        y += 26
        parts.append(f'<text x="16" y="{y}" font-weight="600">{html.escape(title)}</text>')
        for case in cases:
            y += 24
            ratio = case.rate / cases[0].rate
            colour = "#2563eb" if case.name.startswith("Doorlatch") else "#9ca3af"
            parts += [
                f'<text x="16" y="{y}">{html.escape(case.name.replace("`", ""))}</text>',
                f'<rect x="{label_width}" y="{y - 13}" width="{ratio * unit:.0f}" height="16" rx="2" fill="{colour}"/>',
                f'<text x="{label_width + ratio * unit + 6:.0f}" y="{y}">{ratio:.2f}</text>',
            ]
        y += 10
    frame = f'width="760" height="{y + 10}" font-family="system-ui, sans-serif" font-size="14" fill="#111827"'
    background = '<rect width="100%" height="100%" rx="6" fill="#fff"/>'
    path.write_text("\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', background, *parts, "</svg>\n"]))
