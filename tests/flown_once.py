"""Many tests begin with the same flight in virtual time, so it is flown once and copied."""

import copy
import copyreg
import pickle
import struct
import threading

_FLOWN = {}

# pymavlink keeps a Struct, which cannot be copied by default.
copyreg.pickle(struct.Struct, lambda layout: (struct.Struct, (layout.format,)))
# In virtual time no thread runs, so a copy may have new ones, with new locks.
for _make in (threading.Thread, threading.Event, threading.Lock):
    copyreg.pickle(type(_make()), lambda _, make=_make: (make, ()))


def flown_once(fly, **options):
    """A copy of what ``fly`` gives for these options."""
    key = fly.__code__, pickle.dumps(options)
    if key not in _FLOWN:
        _FLOWN[key] = fly(**options)
    flown = _FLOWN[key]
    # The frames that were sent are many, and never change.
    sent = getattr(flown, "sent", [])
    return copy.deepcopy(flown, {id(sent): list(sent)})
