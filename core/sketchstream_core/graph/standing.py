"""What is known of a URL. The numbers are stored."""

import enum


class Standing(enum.IntEnum):
    """What the latest fetch of a URL found."""

    #: Not fetched, or fetched too long ago.
    UNSEEN = 0
    CRAWLED = 1
    #: Fetched and found to be gone.
    REMOVED = 2
    #: Its one link is where it points.
    REDIRECT = 3
    #: Fetched, and never with a page for an answer.
    TRIED = 4
