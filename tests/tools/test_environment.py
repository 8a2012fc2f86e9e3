"""The variables that a server's process gets."""

import pytest

from revise_proxy.config.server import ServerConfig
from revise_proxy.tools.environment import environment_of, with_all_its_variables
from revise_proxy.tools.errors import NotSent


def environment(folder, **config):
    server = ServerConfig(command="x", **config)
    return environment_of(with_all_its_variables(server, folder), folder)


def test_it_gets_what_chooses_its_target_and_only_the_tokens_that_it_names(tmp_path, monkeypatch):
    wanted = dict.fromkeys(("DOCKER_HOST", "KUBECONFIG", "ALL_PROXY", "ITS_TOKEN"), "set")
    for name in (*wanted, "GITHUB_TOKEN"):
        monkeypatch.setenv(name, "set")
    got = environment(tmp_path, pass_env=["ITS_TOKEN", "NOT_SET"])
    assert {name: value for name, value in got.items() if value == "set"} == wanted
    assert "NOT_SET" not in got


@pytest.mark.parametrize(
    "text",
    ["A=zoë$x\nB=file\n", '\ufeffA="zoë$x"\r\nB=file', "# mine\nexport A = 'zoë$x' # why\nB=file"],
)
def test_an_env_file_as_people_save_it(tmp_path, text):
    (tmp_path / ".env").write_bytes(text.encode())
    got = environment(tmp_path, env_file=".env", env={"B": "config"})
    assert (got["A"], got["B"]) == ("zoë$x", "config")


def test_an_env_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(NotSent, match=r"\.env cannot be read"):
        environment(tmp_path, env_file=".env")
    (tmp_path / ".env").write_text("A=1", encoding="utf-16")
    with pytest.raises(NotSent, match="save it as UTF-8"):
        environment(tmp_path, env_file=".env")
