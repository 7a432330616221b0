import pytest
from containers import Engine, works


@pytest.fixture(scope="session")
def engine(request, tmp_path_factory):
    """Once these tests are asked for, nothing skips them: whatever is missing makes them fail."""
    present = works("docker", "info")
    if not request.config.getoption("containers"):
        pytest.skip("`make test-containers` runs it" if present else "there is no Docker engine")
    assert present, "there is no Docker engine"
    made = Engine(tmp_path_factory.mktemp("containers"))
    request.addfinalizer(made.close)
    made.make_base()
    return made
