"""Lessons on the latent states, all run by the sampler's own kernels."""

from gibbscr.views.teaching.explanation import Explanation, explain
from gibbscr.views.teaching.replaying import Replay, replay
from gibbscr.views.teaching.stepper import Stepper

__all__ = ["Explanation", "Replay", "Stepper", "explain", "replay"]
