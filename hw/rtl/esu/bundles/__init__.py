"""What a core with windows has before its planners: it reads one event's descriptors a cycle, and
gathers the events of one pixel into bundles, which share a walk.
"""
