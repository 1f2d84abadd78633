import pytest

from streamlm import Model


@pytest.fixture
def model(new_path):
    return Model.create(new_path(), 3)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir()
    path = tmp_path / "logs" / "app.log"
    path.write_text("first line\n")
    return path
