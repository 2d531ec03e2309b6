"""A slow, literal implementation of the method, to check the engine against.

It shares no code with the product. It takes one event at a time, keeps exact rational sums,
recomputes every look from scratch and maximises likelihoods numerically. It expects valid input.
"""

from tests.support.reference.session import Reference, run, start

__all__ = ["Reference", "run", "start"]
