"""The one exception that bad input raises."""


class TraceError(ValueError):
    """Input or options that traceq cannot use. The message says where, what and what next."""
