"""Spatial detections: one node for each animal, in place of about ten for each animal and detector.

The code of a spatial model gives each animal and detector a distance, a detection probability and a count. Those
statements are recognised before they are unrolled, since their nodes alone could fill the memory.

- `candidates` finds, from the text alone, the statements that may be of this kind.
- `curves` evaluates their expressions as functions of distance.
- `records` gathers the counts by animal, and makes a DETECTIONS node of each animal's.
- `deferring` keeps the unroller from evaluating the distances and probabilities in the meantime.
- `deferring` keeps the unroller from evaluating the distances and probabilities in the meantime.
- `deferring` keeps the unroller from evaluating the distances and probabilities in the meantime.

Whatever does not fit is unrolled in the ordinary way, which gives the same posterior and reports any fault in it.
"""
