"""The cost model's cycles, to set beside the RTL's."""

import sw_model
from sw_model.profiling.profiler import Profiler

TOLERANCE = 0.1


def profile_of(image, inputs, lanes=4, **options):
    profiler = Profiler(image, lanes, **options)
    sw_model.run(image, inputs, on=profiler)
    return profiler.profile()


def model_error(profile, counters):
    """As a share of the cycles that the RTL has counted."""
    return profile.cycles / counters["cycles"] - 1
