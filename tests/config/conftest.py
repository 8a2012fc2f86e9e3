import pytest

from revise_proxy.config.load import load_settings


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in ("AGENT_KEY", "USER_KEY", "TRACKER_TOKEN"):
        monkeypatch.setenv(name, f"secret-{name}")

    def load(content):
        file = tmp_path / "revise.yaml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(file)

    return load
