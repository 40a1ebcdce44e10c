import os
import tempfile


def pytest_configure(config):
    """Keep the machine code of the tests out of the user's own cache."""
    folder = tempfile.TemporaryDirectory(prefix="xret-tests-", ignore_cleanup_errors=True)
    os.environ["XRET_CACHE_DIR"] = folder.name
    config.add_cleanup(folder.cleanup)
