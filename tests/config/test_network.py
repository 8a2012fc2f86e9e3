"""Which forward proxy and which certificates a program's settings ask for."""

import sys

import pytest
import truststore

from revise_proxy.config.network import Network, sparing


@pytest.mark.parametrize(
    ("variables", "url", "proxy"),
    [
        ({"HTTPS_PROXY": "p:1"}, "https://api.example", "http://p:1"),
        ({"HTTPS_PROXY": "p:1", "https_proxy": "https://q"}, "https://api.example", "https://q"),
        ({"HTTPS_PROXY": "p:1"}, "http://api.example", None),
        ({"ALL_PROXY": "p:1"}, "http://api.example", "http://p:1"),
        ({"ALL_PROXY": "p:1"}, "http://localhost:3", None),
        ({"ALL_PROXY": "p:1"}, "https://[::1]:3", None),
        ({"ALL_PROXY": "p:1", "NO_PROXY": "a, .Example"}, "https://api.example", None),
        ({"ALL_PROXY": "p:1", "NO_PROXY": "pi.example"}, "https://api.example", "http://p:1"),
        ({"ALL_PROXY": "p:1", "NO_PROXY": "api.example:443"}, "https://api.example", None),
        ({"ALL_PROXY": "p:1", "NO_PROXY": "api.example:80"}, "https://api.example", "http://p:1"),
        ({"ALL_PROXY": "p:1", "NO_PROXY": "192.0.2.0/24"}, "https://192.0.2.7", None),
        ({"ALL_PROXY": "p:1", "NO_PROXY": "*"}, "https://api.example", None),
    ],
)
def test_the_forward_proxy_for_a_url(variables, url, proxy):
    assert Network.of(variables).proxy_for(url) == proxy


def test_an_agents_requests_to_us_are_kept_from_its_forward_proxy():
    url = "http://127.0.0.1:1"
    assert sparing(url, {}) == {}
    spared = sparing(url, {"HTTP_PROXY": "p", "no_proxy": "a", "NO_PROXY": "*"})
    assert spared == {"no_proxy": "a,127.0.0.1", "NO_PROXY": "*"}


def test_a_password_is_never_shown():
    assert "secret" not in repr(Network(https_proxy="http://u:secret@p", passphrase="secret"))


def test_on_macos_the_roots_come_from_the_keychain(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert isinstance(Network().tls, truststore.SSLContext)
