import pytest

from monitord.config import load_config
from monitord.model.errors import InputError


@pytest.fixture
def load(tmp_path):
    """Saves text or bytes as c.yml, with any other files beside it, and loads it."""

    def save_and_load(content, **others):
        for name, data in {"c.yml": content, **others}.items():
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return load_config(tmp_path / "c.yml")

    return save_and_load


@pytest.fixture
def refusal(load, tmp_path):
    """The message that refuses such a config, with the folder left out."""

    def message(content, **others):
        with pytest.raises(InputError) as caught:
            load(content, **others)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return message
