"""`revise-proxy demo`: one turn, without the proxy and then with it."""
