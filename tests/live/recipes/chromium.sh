# Chromium, in which the console is driven: the machine's own, or else Debian's headless build.
# That is unpacked here with the libraries that the machine lacks, so it needs no root.
for name in chromium-headless-shell chromium chromium-browser google-chrome; do
    if command -v "$name" >/dev/null; then
        ln -s "$(command -v "$name")" chromium
        exit
    fi
done

apt_here() {
    apt-get -qq -o Dir::State::lists="$PWD/apt/lists" -o Dir::Cache="$PWD/apt" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" "$@"
}
mkdir -p apt/lists/partial apt/archives/partial
if ! { apt_here update &&
    apt_here install --download-only --no-install-recommends chromium-headless-shell; }; then
    echo "The live tests need Chromium or Chrome. Install one, and put it on PATH." >&2
    exit 1
fi
for package in apt/archives/*.deb; do
    dpkg-deb --extract "$package" root
done
rm -r apt

cat >chromium <<'END'
#!/bin/sh
root=$(dirname "$0")/root
libraries=$(printf '%s:' "$root"/usr/lib/*-linux-gnu "$root"/usr/lib/*-linux-gnu/pulseaudio "$root"/lib/*-linux-gnu)
LD_LIBRARY_PATH=${libraries%:} exec "$root/usr/lib/chromium/chromium-headless-shell" "$@"
END
chmod +x chromium
./chromium --version
