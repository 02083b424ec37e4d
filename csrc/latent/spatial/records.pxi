# The animals and populations of a spatial model, as gibbscr/engine/latent/spatial/plan.py lays them out.
#
# Tables over several masks stand end to end in one array, with a row for each tile. A record's `shift` takes the number
# of a tile to its row there.

cpdef enum:
    NO_TABLE = -2147483647  # in place of a shift, which may itself be negative


cdef struct Population:  # the animals of one group in one session
    int64_t mask
    int64_t shift  # into the populations' tables
    int64_t hazard  # that an animal never yet detected meets over the whole session
    int64_t density  # the cell of its D if that is the same everywhere, else -1


cdef struct Detection:  # of one animal at one detector
    double x  # the place of the detector
    double y
    double effort
    double number  # how many times it happened
    int64_t curve


cdef struct Catch:  # in a multi-catch trap, for which all the traps competed
    int64_t hazard  # of all the traps on that occasion
    int64_t shift  # into the tables of competition, if many animals share this one; else NO_TABLE
    double number


cdef struct CatchTable:  # the term for the competition between traps, at each point of a mask
    int64_t hazard
    int64_t mask
    int64_t shift


cdef struct History:  # of one animal, if it belongs to one population
    int64_t population
    int64_t hazard  # that it met over the session
    int64_t home  # the tile nearest to the centroid
    int64_t detection_start
    int64_t detection_stop
    int64_t catch_start
    int64_t catch_stop
    double x  # the centroid of its detections
    double y
    double number  # of its detections
    double squares  # the sum of their squared distances from the centroid
    double log_effort  # summed over them


cdef struct Bound:  # an upper bound on the log of the terms of a history's sum
    double top  # its value if the centre could be at every one of the history's detectors
    const DetectionCurve* widest  # the curve that falls most slowly among them
    int power  # of the factor that holds a part of its detections without logarithms; 0 if there is none
