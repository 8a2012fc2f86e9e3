# The libraries that draw the README's recording. The font is the machine's.
if ! fc-list | grep -q 'DejaVu Sans Mono'; then
    echo "The recording needs the font DejaVu Sans Mono. Install it, as with fonts-dejavu." >&2
    exit 1
fi
"$PYTHON" -m venv .
bin/pip install --quiet rich==15.0.0 resvg-py==0.5.0 pillow==13.0.0
