"""How a pool says that it cannot answer now."""


class ResultsPending(Exception):
    """A detached pool has written its tasks; the message says what the user does next."""
