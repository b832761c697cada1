import enum

class Scheme(enum.IntEnum):
    ADAPTIVE = 0
    FORWARD = 1
    CENTRAL = 2
    COMPLEX_STEP = 3
