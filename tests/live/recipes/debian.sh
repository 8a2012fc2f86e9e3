# unpack PACKAGE PROGRAM NAME: make ./NAME run that program of a Debian package.
# The package is unpacked here with the libraries that the machine lacks, so it needs no root.
apt_here() {
    apt-get -qq -o Dir::State::lists="$PWD/apt/lists" -o Dir::Cache="$PWD/apt" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" "$@"
}

unpack() {
    mkdir -p apt/lists/partial apt/archives/partial
    if ! { apt_here update && apt_here install --download-only --no-install-recommends "$1"; }; then
        echo "The live tests need $3. Install it, and put it on PATH." >&2
        exit 1
    fi
    for package in apt/archives/*.deb; do
        dpkg-deb --extract "$package" root
    done
    rm -r apt
    cat >"$3" <<END
#!/bin/sh
root=\$(dirname "\$0")/root
libraries=\$(printf '%s:' "\$root"/usr/lib/*-linux-gnu "\$root"/usr/lib/*-linux-gnu/pulseaudio "\$root"/lib/*-linux-gnu)
LD_LIBRARY_PATH=\${libraries%:} exec "\$root/$2" "\$@"
END
    chmod +x "$3"
}
