"""`verify`: a second opinion on a run, from the plain sampler.

If draws come from the posterior, a valid update leaves their distribution unchanged, however slowly it mixes. So
`sources` makes complete draws with the fast sampler, `sweeps` applies the plain one to them, and `statistics` tests
for a change. The run's stored draws are then held against the same complete draws.
"""

from gibbscr.verification.result import Verification
from gibbscr.verification.runs import verify

__all__ = ["Verification", "verify"]
