"""The host port alone. cocotb and `mutants` run the tests that they find in this module."""

from tb.benches.host.command_stream import *  # noqa: F403
from tb.benches.host.errors import *  # noqa: F403
from tb.benches.host.register_map import *  # noqa: F403
