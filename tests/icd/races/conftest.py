"""`make test` runs these apart, since the driver reads its settings once."""

import os

collect_ignore_glob = [] if os.environ.get("PUMICE_RACES") == "1" else ["test_*.py"]
