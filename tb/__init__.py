"""All that checks the product: benches, proofs, tests and benchmarks, and the example network.
It is not installed, and nothing outside it may import it.
"""

from pathlib import Path

ROOT = Path(__file__).parent.parent
