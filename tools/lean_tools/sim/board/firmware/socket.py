"""`socket` with no network, so that hundreds of simulated boots send nothing to a real server."""

AF_INET, SOCK_STREAM, SOCK_DGRAM = 2, 1, 2
_EHOSTUNREACH = 113


def socket(*args: object) -> None:
    raise OSError(_EHOSTUNREACH, "the simulated board has no network")


getaddrinfo = socket
