"""Turn a function of one sample into a function of a vector of samples, one in each lane.

LLVM vectorises only innermost loops of known shape. This works on a whole function, in the manner
of Karrenberg and Hack (2011), and does the same arithmetic in each lane as the original would.
"""
