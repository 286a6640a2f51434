import pytest

from monitord.config.secrets import read_secret
from monitord.model.errors import InputError


def test_a_secret_loses_its_mark_and_newline(tmp_path):
    (tmp_path / "token").write_bytes("s3cret\r\n".encode("utf-16"))
    assert read_secret(tmp_path / "token") == "s3cret"


def test_a_credential_stands_in_only_for_a_file_that_cannot_be_read(tmp_path, monkeypatch):
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / "token").write_text("from systemd")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    assert read_secret(tmp_path / "token") == "from systemd"
    (tmp_path / "token").write_text("from the file")
    assert read_secret(tmp_path / "token") == "from the file"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "LoadCredential=token:"),
        (b"\n", "empty"),
        (b"s3cret\nmore", "several lines"),
        (b"s3cret\xff", "UTF-8"),
    ],
)
def test_a_bad_secret_is_refused_and_not_shown(tmp_path, content, message):
    if content is not None:
        (tmp_path / "token").write_bytes(content)
    with pytest.raises(InputError, match=message) as caught:
        read_secret(tmp_path / "token")
    assert "s3cret" not in str(caught.value).replace(str(tmp_path), "")
