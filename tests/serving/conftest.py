import contextlib
from types import SimpleNamespace

import pytest

from tests.serving.helpers import Visitor, campaign_of, served


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def serve(path):
    """Serves the given campaign, or a new one with these settings, to ann, bob and the owner."""
    with contextlib.ExitStack() as stack:

        def start(campaign=None, **settings):
            campaign = stack.enter_context(campaign or campaign_of(path, **settings))
            urls = stack.enter_context(served(campaign._database.path))
            visitors = {name or "owner": Visitor(url) for name, url in urls.items()}
            for visitor in visitors.values():
                stack.enter_context(visitor.http)
            return SimpleNamespace(campaign=campaign, **visitors)

        yield start
