"""The machine's operations. Each reads its arguments as ``scale * row + offset``."""

(
    ZERO,  # Node 0 and row 0: a constant is an offset from it.
    UNBOUND,  # A value that was asked for, and is not yet defined.
    PART,  # A further result of the node that lies `data` places before it.
    LOAD,  # Column `data` of the lane's row in the source.
    OUTER_NORMALS,  # Two standard normals, labelled `data`.
    INNER_NORMALS,
    LEADING,  # Its argument, an inner normal of rank `data`, unless a method supplies one.
    SUM,
    MULTIPLY,
    DIVIDE,
    MAXIMUM,
    GREATER,
    SELECT,
    EXP,
    LOG,
    SQRT,
    SCALED_NDTR,  # exp(first) Phi(second).
    KERNEL,  # Call number `data`, to compiled code.
    CALLBACK,  # Call number `data`, to Python.
    STORE,  # Add to result `data`.
    REPEAT,  # The end of segment `data`.
) = range(21)
