# HAProxy 2.6 or later: the machine's own, or else Debian's.
if found=$(PATH=$PATH:/usr/sbin command -v haproxy); then
    ln -s "$found" haproxy
else
    . "$RECIPES/debian.sh"
    unpack haproxy usr/sbin/haproxy haproxy
fi
./haproxy -v
