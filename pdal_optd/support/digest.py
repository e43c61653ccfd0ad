"""A short name for any content, which changes when the content does."""

import hashlib
import json


def digest(content: object) -> str:
    """Ten hexadecimal digits of a SHA-256. What JSON cannot hold counts by its text."""
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:10]
