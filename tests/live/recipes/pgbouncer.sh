# PgBouncer: the machine's own, or else Debian's.
if found=$(PATH=$PATH:/usr/sbin command -v pgbouncer); then
    ln -s "$found" pgbouncer
else
    . "$RECIPES/debian.sh"
    unpack pgbouncer usr/sbin/pgbouncer pgbouncer
fi
./pgbouncer --version
