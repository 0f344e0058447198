class K:
    cubic = 1.0
    sharp = 0.75
    slow = 0.2
    first = True
    size = True
    sr1 = False
    floor = 0.1
    cap = 10.0
    broyden = 2.0
    stale = 1.0
    waves = 2
