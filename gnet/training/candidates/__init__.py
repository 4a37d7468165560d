"""The kinds of GNet that the default tries. A new kind is one file here, and one line below.

Each file has `ladders(X, known)`, which says what it offers for these standardised inputs, given
what is `Known` of the target.
"""

from gnet.training.candidates import deep, free, precise, smooth, tied

WAVES = (
    (tied.ladders,),
    (free.ladders,),
    (deep.ladders, smooth.ladders),
)
"""A later wave starts only if the earlier ones leave something to find."""
LAST_WAVE = (precise.ladders,)
"""It waits until their ladders are climbed, and so knows the least error that they reach."""
