# Source distributions with their tests, which the benchmarks patch and run.
"$PYTHON" -m pip download --quiet --no-deps --no-binary boltons,toolz,cachetools \
    boltons==25.0.0 toolz==1.0.0 cachetools==5.5.2
for archive in *.tar.gz; do
    mkdir "${archive%-*}"
    tar -xzf "$archive" -C "${archive%-*}" --strip-components 1
done
