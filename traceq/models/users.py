"""The users behind a closed system's trace: whose each job was, and how long they thought before it."""

from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.errors import TraceError
from traceq.trace import Floats, Integers


class Users(NamedTuple):
    """By job, in order of arrival."""

    user: Integers
    think: Floats  # since the user's last job left; NaN for the first


@kernel
def _match(
    arrival: Floats, leave: Floats, by_leave: Integers, chance: Floats, thinking: Integers, before: Integers
) -> int:
    """Fill in `before` with the job after which each one's user began to think, or with -1 - user for a first one.

    `thinking` is a ring of such numbers, at first of all users. Returns a job for which no user is free, or -1.
    """
    users, head, count, left = len(thinking), 0, len(thinking), 0
    for job in range(len(arrival)):
        while left < len(leave) and by_leave[left] < job and leave[by_leave[left]] <= arrival[job]:
            thinking[(head + count) % users] = by_leave[left]
            count, left = count + 1, left + 1
        if not count:
            return job
        chosen = (head + int(chance[job] * count)) % users
        before[job], thinking[chosen] = thinking[chosen], thinking[head]
        head, count = (head + 1) % users, count - 1
    return -1


def assign_users(arrival: Floats, leave: Floats, users: int, slack: float) -> Users:
    """Give each job to a user who was thinking when it arrived. Raises TraceError if there are too few users.

    Any thinker is as likely, as is right for exponential think times; unless taking them in turn gives constant ones.
    """
    leave = np.nan_to_num(leave, nan=np.inf)
    by_leave, before = np.argsort(leave, kind="stable"), np.empty(len(arrival), np.int64)
    for chance in (np.zeros(len(arrival)), np.random.default_rng(0).random(len(arrival))):
        thinking = -1 - np.arange(min(users, len(arrival)))
        if _match.sized(len(arrival))(arrival + slack, leave, by_leave, chance, thinking, before) >= 0:
            raise TraceError(f"--users {users}: more jobs than that are present at once. Check the number.")
        think = np.where(before >= 0, (arrival - leave[before.clip(0)]).clip(0), np.nan)
        seen = think[before >= 0]
        if not len(seen) or seen.std() <= 0.01 * seen.mean() + slack:
            break
    # Each job points to its user's first: by doubling, since the chains are long.
    first = np.where(before >= 0, before, np.arange(len(before)))
    while (first != (further := first[first])).any():
        first = further
    return Users(np.unique(first, return_inverse=True)[1], think)
