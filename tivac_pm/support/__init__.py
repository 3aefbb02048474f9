"""Arguments and options, atomic files, caches and workers. Nothing here knows the model."""

import sys

from tivac_pm.support.imports import Watcher

sys.meta_path.insert(0, Watcher)
