"""What burn-in learns. After it nothing adapts, and the chain is Markov.

`tuner` lets each update learn at the end of each phase, and then chooses their mixture, which `schedule` holds.
"""
