# Chromium, in which the console is driven: the machine's own, or else Debian's headless build.
for name in chromium-headless-shell chromium chromium-browser google-chrome; do
    if command -v "$name" >/dev/null; then
        ln -s "$(command -v "$name")" chromium
        exit
    fi
done

. "$RECIPES/debian.sh"
unpack chromium-headless-shell usr/lib/chromium/chromium-headless-shell chromium
./chromium --version
