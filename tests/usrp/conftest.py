import pytest

from tests.processes import isolated


@pytest.fixture(autouse=True)
def _only_loopback(request):
    """UHD's device finders broadcast, so nothing here opens UHD where they could reach a network."""
    if request.path.name != "test_uhd.py" and not isolated():
        pytest.fail("run this file through test_uhd.py, which gives it a network namespace")
