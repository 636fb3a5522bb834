"""`syncomp profile`: where a run's cycles go, by layer and by core, as figures and as pictures."""
