"""Turn the screens on standard input into a GIF: `draw.py FILE`. It runs in its own environment."""

import io
import json
import sys
from functools import cache

from PIL import Image
from resvg_py import svg_to_bytes
from rich.console import Console
from rich.text import Text

TITLE = "The real Claude Code, with a scripted model and a scripted GitHub"
FONT, FONT_ASPECT_RATIO = "DejaVu Sans Mono", 0.602
LOOKALIKES = str.maketrans("⎿⏸", "└‖")  # for the signs that the font lacks
WIDTH = 830  # pixels, which GitHub shows unscaled


@cache
def picture(screen, caption, columns):
    console = Console(record=True, width=columns, file=io.StringIO())
    console.print(Text.from_ansi(screen.removesuffix("\n").translate(LOOKALIKES)), no_wrap=True)
    console.print()
    console.print(Text(caption.center(columns), style="bold #000000 on #ffd866"))
    svg = console.export_svg(title=TITLE, font_aspect_ratio=FONT_ASPECT_RATIO)
    fonts = f"text {{ font-family: '{FONT}' !important }}"
    png = svg_to_bytes(svg, width=WIDTH, background="#292929", style_sheet=fonts)
    return Image.open(io.BytesIO(png)).convert("RGB")


def with_one_palette(pictures):
    """A GIF stores only what changes between frames, so a colour must stay the same in all."""
    samples = pictures[::10]
    height = pictures[0].height
    sheet = Image.new("RGB", (WIDTH, height * len(samples)))
    for number, sample in enumerate(samples):
        sheet.paste(sample, (0, height * number))
    palette = sheet.quantize(128, Image.Quantize.FASTOCTREE)
    return [each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures]


if __name__ == "__main__":
    recording = json.load(sys.stdin)
    # The end comes first, for a reader whose browser does not play the GIF.
    frames = [recording["frames"][-1], *recording["frames"]]
    pictures = [picture(f["screen"], f["caption"], recording["columns"]) for f in frames]
    first, *rest = with_one_palette(pictures)
    durations = [round(frame["seconds"] * 1000) for frame in frames]
    first.save(sys.argv[1], save_all=True, append_images=rest, duration=durations, loop=0)
