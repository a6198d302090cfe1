# What each rule asks of a scheduler.


def needs(megabytes, minutes):
    """A job that is retried, having run out of either, gets twice as much each time."""
    return {
        "mem_mb": lambda wildcards, attempt: megabytes * 2 ** (attempt - 1),
        "runtime": lambda wildcards, attempt: minutes * 2 ** (attempt - 1),
    }
