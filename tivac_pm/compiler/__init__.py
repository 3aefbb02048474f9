"""From a PyTensor graph to vector loops. Nothing here knows any statistics."""

from tivac_pm.compiler.internals import require_all

require_all()
